apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: shuffleshards.kube-shuffle-sharder.io
spec:
  group: kube-shuffle-sharder.io
  scope: Cluster
  names:
    kind: ShuffleShard
    listKind: ShuffleShardList
    plural: shuffleshards
    singular: shuffleshard
  versions:
    - name: v1
      served: true
      storage: true
      additionalPrinterColumns:
        - { name: Tenant, type: string, jsonPath: .spec.tenant }
        - { name: Node Groups, type: string, jsonPath: .spec.nodeGroups }
        - { name: Age, type: date, jsonPath: .metadata.creationTimestamp }
      selectableFields:
        - jsonPath: .spec.tenant
      schema:
        openAPIV3Schema:
          description: The node groups that one tenant's Pods may run on. Deleting it frees the combination.
          type: object
          required: [spec]
          properties:
            spec:
              description: The assignment. It cannot be changed.
              type: object
              required: [tenant, nodeGroups]
              x-kubernetes-validations:
                - rule: self == oldSelf
                  message: a ShuffleShard is immutable; delete it to give its tenant another
              properties:
                tenant:
                  description: The value of the tenant label on the tenant's Pods.
                  type: string
                  maxLength: 63
                  pattern: ^([A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?)?$
                nodeGroups:
                  description: Values of the node group label. No other shard has the same set.
                  type: array
                  x-kubernetes-list-type: set
                  minItems: 1
                  maxItems: 16
                  items:
                    type: string
                    maxLength: 63
                    pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
