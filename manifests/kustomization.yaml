# The usual install. least-privilege/ is the one without cluster-admin.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - base
  - cluster-admin.yaml
