# A bundle can grant its operator any permission, and only an account that holds a permission may grant it.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: davit-cluster-admin
  labels:
    app.kubernetes.io/part-of: olm
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: cluster-admin
subjects:
  - kind: ServiceAccount
    name: operator-controller-controller-manager
    namespace: olmv1-system
