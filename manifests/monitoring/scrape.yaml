apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: davit
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: operator-controller
  endpoints:
    - port: metrics
      scheme: https
      authorization:
        credentials:
          name: davit-metrics-reader
          key: token
      tlsConfig:
        serverName: operator-controller-service.olmv1-system.svc
        ca:
          configMap:
            name: davit-ca
            key: ca.crt
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: davit-metrics-reader
---
apiVersion: v1
kind: Secret
type: kubernetes.io/service-account-token
metadata:
  name: davit-metrics-reader
  annotations:
    kubernetes.io/service-account.name: davit-metrics-reader
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: davit-metrics-reader
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: operator-controller-metrics-reader
subjects:
  - kind: ServiceAccount
    name: davit-metrics-reader
