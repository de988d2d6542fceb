apiVersion: apps/v1
kind: Deployment
metadata:
  name: reporter
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: reporter }
  template:
    metadata:
      labels: { app.kubernetes.io/name: reporter, app.kubernetes.io/part-of: retort }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, fsGroup: 1000, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: reporter
          image: retort
          args: [serve, reporter]
          envFrom: [{ configMapRef: { name: retort } }, { secretRef: { name: retort } }]
          ports: [{ name: http, containerPort: 7486 }]
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2, failureThreshold: 300 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5 }
          readinessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5, periodSeconds: 5 }
          resources: { requests: { cpu: 100m, memory: 256Mi }, limits: { memory: 1Gi } }
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
---
apiVersion: v1
kind: Service
metadata:
  name: reporter
spec:
  selector: { app.kubernetes.io/name: reporter }
  ports: [{ name: http, port: 7486 }]
