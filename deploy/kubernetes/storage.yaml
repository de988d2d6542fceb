apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: storage
spec:
  replicas: 1
  serviceName: storage
  selector:
    matchLabels: { app.kubernetes.io/name: storage }
  template:
    metadata:
      labels: { app.kubernetes.io/name: storage, app.kubernetes.io/part-of: retort }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, fsGroup: 1000, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: storage
          image: retort
          args: [serve, storage]
          envFrom: [{ configMapRef: { name: retort } }, { secretRef: { name: retort } }]
          ports: [{ name: http, containerPort: 7488 }]
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2, failureThreshold: 300 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5 }
          readinessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5, periodSeconds: 5 }
          resources: { requests: { cpu: 100m, memory: 256Mi }, limits: { memory: 1Gi } }
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          volumeMounts: [{ name: data, mountPath: /var/lib/retort }]
  volumeClaimTemplates:
    - metadata: { name: data }
      spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 100Gi } } }
---
apiVersion: v1
kind: Service
metadata:
  name: storage
spec:
  selector: { app.kubernetes.io/name: storage }
  ports: [{ name: http, port: 7488 }]
