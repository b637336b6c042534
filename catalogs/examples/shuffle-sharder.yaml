apiVersion: v1
kind: Namespace
metadata:
  name: shuffle-sharder
---
apiVersion: olm.operatorframework.io/v1
kind: ClusterExtension
metadata:
  name: shuffle-sharder
spec:
  namespace: shuffle-sharder
  source:
    sourceType: Catalog
    catalog:
      packageName: shuffle-sharder
