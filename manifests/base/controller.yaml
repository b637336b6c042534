# Names and the selector are OLM v1's, so that applying this over it replaces its operator-controller.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: operator-controller-controller-manager
  namespace: olmv1-system
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: operator-controller-controller-manager
  namespace: olmv1-system
  labels:
    app.kubernetes.io/name: operator-controller
spec:
  replicas: 2
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      control-plane: operator-controller-controller-manager
  template:
    metadata:
      labels:
        app.kubernetes.io/name: operator-controller
        app.kubernetes.io/part-of: olm
        # Keeps OLM v1's Pods, which serve other things on the same ports, out of the Services.
        app.kubernetes.io/component: davit
        control-plane: operator-controller-controller-manager
      annotations:
        kubectl.kubernetes.io/default-container: manager
    spec:
      serviceAccountName: operator-controller-controller-manager
      nodeSelector:
        kubernetes.io/os: linux
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              control-plane: operator-controller-controller-manager
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: manager
          image: localhost/davit:0.1.0
          imagePullPolicy: IfNotPresent
          # Stated although it is the image's default, or a merge would keep OLM v1's.
          command: [node, /app/dist/davit.js, controller]
          args:
            - --leader-elect
            - --cache-dir=/var/cache/davit
            - --metrics-bind-address=:7443
          env:
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            - name: POD_SERVICE_ACCOUNT
              valueFrom:
                fieldRef:
                  fieldPath: spec.serviceAccountName
          ports:
            - name: catalogs
              containerPort: 8443
            - name: metrics
              containerPort: 7443
          livenessProbe:
            httpGet:
              path: /healthz
              port: 8081
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet:
              path: /readyz
              port: 8081
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Keeps answering until the Services have dropped this Pod.
            preStop:
              exec:
                command: [sleep, '3']
          resources:
            requests:
              cpu: 10m
              memory: 192Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - name: cache
              mountPath: /var/cache
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: cache
          emptyDir: {}
        - name: tmp
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: operator-controller-controller-manager
  namespace: olmv1-system
spec:
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      control-plane: operator-controller-controller-manager
