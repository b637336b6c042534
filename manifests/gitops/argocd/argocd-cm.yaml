# A patch for Argo CD's own ConfigMap:
#   kubectl -n argocd patch configmap argocd-cm --patch-file argocd-cm.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: argocd-cm
data:
  resource.customizations.health.olm.operatorframework.io_ClusterExtension: &health |
    local status = obj.status or {}
    if status.observedGeneration ~= obj.metadata.generation then
      return { status = "Progressing", message = "Davit has not seen this change yet" }
    end
    local conditions = {}
    for _, condition in ipairs(status.conditions or {}) do
      conditions[condition.type] = condition
    end
    local stalled, ready = conditions.Stalled or {}, conditions.Ready or {}
    if stalled.status == "True" then
      return { status = "Degraded", message = stalled.message }
    end
    if ready.status == "True" then
      return { status = "Healthy", message = ready.message }
    end
    return { status = "Progressing", message = ready.message }
  resource.customizations.health.olm.operatorframework.io_ClusterCatalog: *health
