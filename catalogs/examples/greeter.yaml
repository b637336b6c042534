apiVersion: v1
kind: Namespace
metadata:
  name: greeter
---
apiVersion: olm.operatorframework.io/v1
kind: ClusterExtension
metadata:
  name: greeter
spec:
  namespace: greeter
  source:
    sourceType: Catalog
    catalog:
      packageName: greeter
      channels: [stable]
      version: 1.0.0
