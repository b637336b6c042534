apiVersion: operators.coreos.com/v1alpha1
kind: ClusterServiceVersion
metadata:
  name: shuffle-sharder.v0.1.0
  annotations:
    description: Gives each tenant its own combination of node groups
spec:
  displayName: Shuffle sharder
  description: >-
    Confines each tenant's Pods to a combination of node groups that no other tenant has, so that one failing group
    or noisy tenant cannot take another tenant down entirely.
  keywords: [multi-tenancy, isolation, scheduling]
  provider: { name: Davit }
  version: 0.1.0
  minKubeVersion: 1.31.0
  installModes:
    - { type: AllNamespaces, supported: true }
    - { type: OwnNamespace, supported: false }
    - { type: SingleNamespace, supported: false }
    - { type: MultiNamespace, supported: false }
  customresourcedefinitions:
    owned:
      - { name: shuffleshards.kube-shuffle-sharder.io, kind: ShuffleShard, version: v1 }
      - { name: shardclaims.kube-shuffle-sharder.io, kind: ShardClaim, version: v1 }
  # The Pod webhooks are not here: their selector follows TENANT_LABEL, so the sharder registers them itself.
  webhookdefinitions:
    - type: ValidatingAdmissionWebhook
      generateName: shards.kube-shuffle-sharder.io
      deploymentName: shuffle-sharder
      containerPort: 443
      targetPort: 9443
      webhookPath: /check-shard
      admissionReviewVersions: [v1]
      failurePolicy: Fail
      sideEffects: NoneOnDryRun
      timeoutSeconds: 10
      rules:
        - apiGroups: [kube-shuffle-sharder.io]
          apiVersions: [v1]
          operations: [CREATE]
          resources: [shuffleshards]
  install:
    strategy: deployment
    spec:
      permissions:
        - serviceAccountName: shuffle-sharder
          rules:
            - apiGroups: ['']
              resources: [secrets]
              resourceNames: [shuffle-sharder-service-cert]
              verbs: [list, watch]
      clusterPermissions:
        - serviceAccountName: shuffle-sharder
          rules:
            - apiGroups: ['']
              resources: [nodes]
              verbs: [list, watch]
            - apiGroups: [kube-shuffle-sharder.io]
              resources: [shuffleshards]
              verbs: [get, list, watch, create]
            - apiGroups: [kube-shuffle-sharder.io]
              resources: [shardclaims]
              verbs: [get, list, watch, create, update, patch, delete]
            # Setting an owner needs `delete` where the API server enforces owner references.
            - apiGroups: [admissionregistration.k8s.io]
              resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
              resourceNames: [pods.kube-shuffle-sharder.io]
              verbs: [list, watch, create, patch, delete]
            - apiGroups: [rbac.authorization.k8s.io]
              resources: [clusterroles]
              resourceNames: [shuffle-sharder-view]
              verbs: [list, watch]
      deployments:
        - name: shuffle-sharder
          spec:
            replicas: 2
            selector:
              matchLabels:
                app.kubernetes.io/name: shuffle-sharder
            template:
              metadata:
                labels:
                  app.kubernetes.io/name: shuffle-sharder
              spec:
                serviceAccountName: shuffle-sharder
                securityContext:
                  runAsNonRoot: true
                  seccompProfile: { type: RuntimeDefault }
                topologySpreadConstraints:
                  - topologyKey: kubernetes.io/hostname
                    maxSkew: 1
                    whenUnsatisfiable: ScheduleAnyway
                    labelSelector:
                      matchLabels:
                        app.kubernetes.io/name: shuffle-sharder
                containers:
                  - name: sharder
                    image: registry.example.com/davit/shuffle-sharder:0.1.0
                    env:
                      - name: POD_NAMESPACE
                        valueFrom:
                          fieldRef: { fieldPath: metadata.namespace }
                    ports:
                      - { name: webhooks, containerPort: 9443 }
                      - { name: metrics, containerPort: 8080 }
                    readinessProbe:
                      httpGet: { path: /readyz, port: metrics }
                      periodSeconds: 2
                      failureThreshold: 1
                      timeoutSeconds: 5
                    livenessProbe:
                      httpGet: { path: /healthz, port: metrics }
                      timeoutSeconds: 5
                    # Time for the Service to drop the Pod before it stops answering.
                    lifecycle:
                      preStop:
                        sleep: { seconds: 5 }
                    resources:
                      requests: { cpu: 50m, memory: 128Mi }
                    securityContext:
                      allowPrivilegeEscalation: false
                      readOnlyRootFilesystem: true
                      capabilities: { drop: [ALL] }
