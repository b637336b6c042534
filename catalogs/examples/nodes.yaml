# Five node groups for the sandbox, which has no nodes of its own.
apiVersion: v1
kind: Node
metadata:
  name: node-a
  labels: { kube-shuffle-sharder.io/node-group: a }
---
apiVersion: v1
kind: Node
metadata:
  name: node-b
  labels: { kube-shuffle-sharder.io/node-group: b }
---
apiVersion: v1
kind: Node
metadata:
  name: node-c
  labels: { kube-shuffle-sharder.io/node-group: c }
---
apiVersion: v1
kind: Node
metadata:
  name: node-d
  labels: { kube-shuffle-sharder.io/node-group: d }
---
apiVersion: v1
kind: Node
metadata:
  name: node-e
  labels: { kube-shuffle-sharder.io/node-group: e }
