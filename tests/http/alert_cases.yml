# For `promtool test rules`. Each case lists every alert that fires.
rule_files: [../../examples/prometheus-alerts.yml]
tests:
  - name: one alert from two replicas, which outlasts a probe and ends on recovery
    interval: 1m
    input_series:
      - {series: 'tripgate_fleet_circuits{state="open"}', values: 0x10}
      - {series: 'tripgate_fleet_circuit_state{instance="1",component="a",mode="enforcing",state="open"}', values: 1 1 1 0 1 0}
      - {series: 'tripgate_fleet_circuit_state{instance="2",component="a",mode="enforcing",state="open"}', values: 1 1 1 0 1 0}
      - {series: 'tripgate_fleet_circuit_state{instance="1",component="a",mode="enforcing",state="half-open"}', values: 0 0 0 1 0 0}
      - {series: 'tripgate_fleet_circuit_state{instance="1",component="a",mode="enforcing",state="closed"}', values: 0 0 0 0 0 1}
      - {series: 'tripgate_fleet_circuit_state{instance="1",component="b",mode="shadow",state="open"}', values: 1 1 1 1 1 0}
    promql_expr_test:
      - {expr: &firing 'count by (alertname, component) (ALERTS{alertstate="firing"})', eval_time: 1m, exp_samples: []}
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="TripgateCircuitOpen",component="a"}', value: 1}
          - {labels: '{alertname="TripgateShadowCircuitOpen",component="b"}', value: 1}
      - {expr: *firing, eval_time: 5m, exp_samples: []}

  - name: growth alerts, but old totals and a workflow that began again do not
    interval: 1m
    input_series:
      - {series: 'tripgate_fleet_circuits{state="open"}', values: 0x60}
      - {series: 'tripgate_fleet_trips_total{component="a"}', values: 0x9 1x9 2x9 3x9 4x20}
      - {series: 'tripgate_fleet_trips_total{component="b"}', values: 50x30 1x30}
      - {series: 'tripgate_fleet_trips_total{component="(other)"}', values: 0+1x60}
      - {series: 'tripgate_fleet_unjudged_calls_total{component="a"}', values: 9x60}
      - {series: 'tripgate_fleet_unjudged_calls_total{component="b"}', values: 0x50 1x10}
      - {series: 'tripgate_fleet_degraded_alert{component="c"}', values: 0x40 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 25m, exp_samples: []}
      - expr: *firing
        eval_time: 1h
        exp_samples:
          - {labels: '{alertname="TripgateCircuitFlapping",component="a"}', value: 1}
          - {labels: '{alertname="TripgateAnswersNotJudged",component="b"}', value: 1}
          - {labels: '{alertname="TripgateCallsDegraded",component="c"}', value: 1}

  - name: a circuit is left disabled, and then the scrapes stop
    interval: 1m
    input_series:
      - {series: 'tripgate_fleet_circuits{state="open"}', values: 0x245 stale}
      - {series: 'tripgate_fleet_circuit_state{component="a",action="b",mode="disabled",state="closed"}', values: 1x245 stale}
    alert_rule_test:
      - alertname: TripgateCircuitLeftDisabled
        eval_time: 4h
        exp_alerts:
          - exp_labels: {component: a, action: b, severity: warning}
            exp_annotations: {summary: "a/b is still disabled. `tripgate reset` ends that."}
    promql_expr_test:
      - {expr: *firing, eval_time: 239m, exp_samples: []}
      - {expr: *firing, eval_time: 248m, exp_samples: []}
      - {expr: *firing, eval_time: 252m, exp_samples: [{labels: '{alertname="TripgateMetricsMissing"}', value: 1}]}
