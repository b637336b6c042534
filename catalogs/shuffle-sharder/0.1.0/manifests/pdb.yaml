apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: shuffle-sharder
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: shuffle-sharder
