apiVersion: operators.coreos.com/v1alpha1
kind: ClusterServiceVersion
metadata:
  name: greeter.v2.0.0
  annotations:
    description: A demo package for trying installs and upgrades
    olm.skipRange: '>=1.0.0 <2.0.0'
spec:
  displayName: Greeter
  description: >-
    A demo package with a CRD, RBAC, settings and a Deployment. Its image does not exist, so it gets ready only in
    the sandbox, where workloads are simulated.
  keywords: [demo]
  provider: { name: Davit }
  version: 2.0.0
  replaces: greeter.v1.2.0
  installModes:
    - { type: AllNamespaces, supported: true }
    - { type: OwnNamespace, supported: true }
    - { type: SingleNamespace, supported: true }
    - { type: MultiNamespace, supported: false }
  customresourcedefinitions:
    owned:
      - { name: greetings.demo.example.com, kind: Greeting, version: v1 }
  install:
    strategy: deployment
    spec:
      permissions:
        - serviceAccountName: greeter
          rules:
            - apiGroups: [demo.example.com]
              resources: [greetings]
              verbs: [get, list, watch]
      deployments:
        - name: greeter
          spec:
            selector:
              matchLabels: { app.kubernetes.io/name: greeter }
            template:
              metadata:
                labels: { app.kubernetes.io/name: greeter }
              spec:
                serviceAccountName: greeter
                containers:
                  - name: greeter
                    image: registry.example.com/davit/greeter:2.0.0
                    envFrom:
                      - configMapRef: { name: greeter-settings }
