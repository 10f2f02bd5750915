# Alerts on the /metrics of `tripgate serve`. Name this file under `rule_files` in prometheus.yml.
# Replicas of the server show the same fleet, so each rule drops `instance`. Give each fleet a job of its own.
groups:
  - name: tripgate
    rules:
      # Half-open counts too, so that a failed probe does not resolve the alert.
      - alert: TripgateCircuitOpen
        expr: max without (instance, state, mode) (tripgate_fleet_circuit_state{mode="enforcing", state!="closed"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Calls to {{ $labels.component }}/{{ $labels.action }} are being skipped. `tripgate show` says why."

      - alert: TripgateShadowCircuitOpen
        expr: max without (instance, state, mode) (tripgate_fleet_circuit_state{mode="shadow", state!="closed"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Outside shadow mode, calls to {{ $labels.component }}/{{ $labels.action }} would be skipped."

      # The circuit decides this, so it follows TRIPGATE_DEGRADED_ALERT, and is silent while a provider is open.
      - alert: TripgateCallsDegraded
        expr: max without (instance) (tripgate_fleet_degraded_alert) > 0
        labels: {severity: warning}
        annotations:
          summary: "Many calls to {{ $labels.component }}/{{ $labels.action }} are degraded, throttled or rejected."

      - alert: TripgateCircuitFlapping
        expr: max without (instance) (increase(tripgate_fleet_trips_total{component!="(other)"}[1h])) >= 4
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.component }}/{{ $labels.action }} keeps opening. `tripgate events` says why."

      - alert: TripgateCircuitLeftDisabled
        expr: max without (instance, state, mode) (tripgate_fleet_circuit_state{mode="disabled"}) > 0
        for: 4h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.component }}/{{ $labels.action }} is still disabled. `tripgate reset` ends that."

      - alert: TripgateAnswersNotJudged
        expr: max without (instance) (increase(tripgate_fleet_unjudged_calls_total[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "No rule can read the answers of {{ $labels.component }}/{{ $labels.action }}, so no-ops pass."

      # With several fleets, copy this rule for each and add its job: tripgate_fleet_circuits{job="..."}.
      - alert: TripgateMetricsMissing
        expr: absent(tripgate_fleet_circuits)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "`tripgate serve` is down, refuses the token, or cannot reach Temporal."
