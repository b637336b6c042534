# Optional. It needs the Prometheus Operator's CRDs.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: olmv1-system
resources:
  - alerts.yaml
  - scrape.yaml
