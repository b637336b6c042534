# Bind either to whatever scrapes /metrics. OLM v1 has both names.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: operator-controller-metrics-reader
rules:
  - nonResourceURLs: [/metrics]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: catalogd-metrics-reader
rules:
  - nonResourceURLs: [/metrics]
    verbs: [get]
