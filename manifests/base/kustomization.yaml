# What both installs share. It grants the controller nothing, so apply one of them instead.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../crds
  - namespace.yaml
  - controller.yaml
  - network.yaml
  - metrics-readers.yaml
labels:
  - pairs:
      app.kubernetes.io/part-of: olm
