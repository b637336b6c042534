apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: greetings.demo.example.com
spec:
  group: demo.example.com
  scope: Namespaced
  names:
    kind: Greeting
    listKind: GreetingList
    plural: greetings
    singular: greeting
  versions:
    - name: v1
      served: true
      storage: true
      additionalPrinterColumns:
        - { name: Recipient, type: string, jsonPath: .spec.recipient }
      schema:
        openAPIV3Schema:
          description: Someone to greet.
          type: object
          properties:
            spec:
              description: Whom to greet, and how.
              type: object
              required: [recipient]
              properties:
                recipient:
                  description: The name to greet.
                  type: string
                  maxLength: 100
                language:
                  description: The language to greet in.
                  type: string
                  maxLength: 2
                  enum: [en, fr, de]
