apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: shardclaims.kube-shuffle-sharder.io
spec:
  group: kube-shuffle-sharder.io
  scope: Cluster
  names:
    kind: ShardClaim
    listKind: ShardClaimList
    plural: shardclaims
    singular: shardclaim
  versions:
    - name: v1
      served: true
      storage: true
      additionalPrinterColumns:
        - { name: Shard, type: string, jsonPath: .spec.shard }
        - { name: Node Groups, type: string, jsonPath: .spec.nodeGroups }
        - { name: Age, type: date, jsonPath: .metadata.creationTimestamp }
      schema:
        openAPIV3Schema:
          description: The sharder's lock on one combination of node groups, whose hash is its name. Not for editing.
          type: object
          required: [spec]
          properties:
            spec:
              description: Who has the combination.
              type: object
              required: [shard, nodeGroups, takenAt]
              properties:
                shard:
                  description: The name of the ShuffleShard that has it, or is about to.
                  type: string
                  minLength: 1
                  maxLength: 253
                nodeGroups:
                  description: The combination.
                  type: array
                  x-kubernetes-list-type: set
                  maxItems: 16
                  items:
                    type: string
                    maxLength: 63
                takenAt:
                  description: The claim lapses two minutes after this, unless the shard exists by then.
                  type: string
                  format: date-time
                  maxLength: 64
