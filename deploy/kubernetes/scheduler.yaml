apiVersion: apps/v1
kind: Deployment
metadata:
  name: scheduler
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: scheduler }
  template:
    metadata:
      labels: { app.kubernetes.io/name: scheduler, app.kubernetes.io/part-of: retort }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, fsGroup: 1000, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: scheduler
          image: retort
          args: [serve, scheduler]
          envFrom: [{ configMapRef: { name: retort } }, { secretRef: { name: retort } }]
          # A standby passes requests on to the active copy, at this address.
          env: [{ name: RETORT_HOST, valueFrom: { fieldRef: { fieldPath: status.podIP } } }]
          ports: [{ name: http, containerPort: 7482 }]
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2, failureThreshold: 300 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5 }
          readinessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5, periodSeconds: 5 }
          resources: { requests: { cpu: 100m, memory: 256Mi }, limits: { memory: 1536Mi } }
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
---
apiVersion: v1
kind: Service
metadata:
  name: scheduler
spec:
  selector: { app.kubernetes.io/name: scheduler }
  ports: [{ name: http, port: 7482 }]
