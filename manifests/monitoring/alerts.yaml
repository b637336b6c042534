apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: davit
spec:
  groups:
    - name: davit
      rules:
        - alert: DavitHasNoLeader
          expr: absent(leader_election_master_status{job="operator-controller-service"} == 1)
          for: 5m
          labels:
            severity: critical
          annotations:
            summary: No replica of Davit is reconciling, or none can be scraped.
        # Every replica reports every extension, hence the max.
        - alert: DavitExtensionStalled
          expr: max by (name, reason) (davit_extension_condition{type="Stalled", status="True"})
          for: 5m
          labels:
            severity: warning
          annotations:
            summary: '{{ $labels.name }} is stalled ({{ $labels.reason }}). Run `davit status {{ $labels.name }}`.'
        - alert: DavitExtensionUnavailable
          expr: max by (name) (davit_extension_condition{type="Available", status="False"})
          for: 15m
          labels:
            severity: warning
          annotations:
            summary: '{{ $labels.name }} is installed but fails its probes. Run `davit status {{ $labels.name }}`.'
        - alert: DavitReconcileErrors
          expr: sum by (controller) (rate(controller_runtime_reconcile_total{job="operator-controller-service", result="error"}[5m])) > 0
          for: 15m
          labels:
            severity: warning
          annotations:
            summary: "The {{ $labels.controller }} reconciler keeps failing. Read the leader's log."
        - alert: DavitCertificateExpiring
          expr: min(davit_serving_certificate_expiry_timestamp_seconds) - time() < 7 * 86400
          for: 1h
          labels:
            severity: warning
          annotations:
            summary: The catalog server's certificate expires within a week.
