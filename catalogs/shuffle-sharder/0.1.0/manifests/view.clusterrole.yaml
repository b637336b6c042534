# Bind it to those who may see the shards. It also owns the webhook configurations that the sharder registers,
# which are deleted with it on uninstall.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: shuffle-sharder-view
rules:
  - apiGroups: [kube-shuffle-sharder.io]
    resources: [shuffleshards]
    verbs: [get, list, watch]
