apiVersion: v1
kind: Service
metadata:
  name: catalogd-service
  namespace: olmv1-system
  labels:
    app.kubernetes.io/name: catalogd
spec:
  # An apply merges selectors, so this overwrites each key that could still point at catalogd's Pods.
  selector:
    app.kubernetes.io/component: davit
    app.kubernetes.io/name: operator-controller
    control-plane: operator-controller-controller-manager
  ports:
    - name: https
      port: 443
      targetPort: catalogs
    - name: metrics
      port: 7443
      targetPort: metrics
---
apiVersion: v1
kind: Service
metadata:
  name: operator-controller-service
  namespace: olmv1-system
  labels:
    app.kubernetes.io/name: operator-controller
spec:
  selector:
    app.kubernetes.io/component: davit
    control-plane: operator-controller-controller-manager
  ports:
    - name: metrics
      port: 8443
      targetPort: metrics
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: default-deny-all-traffic
  namespace: olmv1-system
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: operator-controller-controller-manager
  namespace: olmv1-system
spec:
  podSelector:
    matchLabels:
      control-plane: operator-controller-controller-manager
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - { protocol: TCP, port: 8443 }
        - { protocol: TCP, port: 7443 }
  # Registries, proxies and the API server can be at any address and port.
  egress:
    - {}
