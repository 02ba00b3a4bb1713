# promtool test rules dashboards/rules.test.yml
# Each test asks for all that fires, so that it also fails if another rule fires by mistake.
rule_files: [rules.yml]
evaluation_interval: 30s

tests:
  - name: a healthy monitor raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="streamrisk", instance="a"}', values: 1x40}
      - {series: 'streamrisk_ready{instance="a"}', values: 1x40}
      - {series: 'streamrisk_blind{instance="a"}', values: 0x40}
      - {series: 'streamrisk_reload_failed{instance="a"}', values: 0x40}
      - {series: 'streamrisk_last_loop_timestamp_seconds{instance="a"}', values: 0+60x40}
      - {series: 'streamrisk_events_total{instance="a", kind="tick"}', values: 0+1000x40}
      - {series: 'streamrisk_events_total{instance="a", kind="rejected"}', values: 0+5x40}
      - {series: 'streamrisk_undelivered_alerts{instance="a", receiver="busy"}', values: 1x40}
      - {series: 'streamrisk_delivery_failures_total{instance="a", receiver="busy"}', values: 3x40}
      - {series: 'streamrisk_complete{instance="a", book="firm"}', values: 1x40}
      - {series: 'streamrisk_limit_state{instance="a", book="fx", limit="fx-var"}', values: 1x40}
      - {series: 'streamrisk_backtest_zone{instance="a", book="fx", measure="var99"}', values: 1x40}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 40m, exp_samples: []}

  - name: a monitor that stops answering is dead until it is back
    interval: 1m
    input_series:
      - {series: 'up{job="streamrisk", instance="a"}', values: 1 0 0 0 1}
      - {series: 'up{job="other", instance="b"}', values: 1x4}
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 90s
        exp_samples: []
      - {expr: *firing, eval_time: 3m, exp_samples: [{labels: '{alertname="StreamriskDead"}', value: 1}]}
      - {expr: *firing, eval_time: 4m, exp_samples: []}

  - name: a monitor that drops out of service discovery is dead too
    interval: 1m
    input_series:
      - {series: 'up{job="streamrisk", instance="a"}', values: 1 stale}
    alert_rule_test:
      - alertname: StreamriskDead
        eval_time: 3m
        exp_alerts:
          - exp_labels: {kind: pipeline, severity: critical}
            exp_annotations:
              summary: No monitor answers. Limits are not watched, and open alerts will resolve by themselves.

  - name: one worker of two is down
    interval: 1m
    input_series:
      - {series: 'up{job="streamrisk", instance="a"}', values: 1x3}
      - {series: 'up{job="streamrisk", instance="b"}', values: 0x3}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m, exp_samples: [{labels: '{alertname="StreamriskWorkerDown"}', value: 1}]}

  - name: a monitor that is blind is not also called behind until it sees again
    interval: 1m
    input_series:
      - &alive {series: 'up{job="streamrisk", instance="a"}', values: 1x40}
      - {series: 'streamrisk_blind{instance="a"}', values: 1x9 0x9}
      - {series: 'streamrisk_ready{instance="a"}', values: 0x19}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m, exp_samples: [{labels: '{alertname="StreamriskBlind"}', value: 1}]}
      - {expr: *firing, eval_time: 12m, exp_samples: []}
      - {expr: *firing, eval_time: 16m, exp_samples: [{labels: '{alertname="StreamriskBehind"}', value: 1}]}

  - name: a monitor that answers with a loop that stands still is stalled
    interval: 1m
    input_series:
      - *alive
      - {series: 'streamrisk_last_loop_timestamp_seconds{instance="a"}', values: 0 60 120x5}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m, exp_samples: []}
      - {expr: *firing, eval_time: 4m, exp_samples: [{labels: '{alertname="StreamriskStalled"}', value: 1}]}

  - name: a failing receiver, a refused reload and a broken feed
    interval: 1m
    input_series:
      - *alive
      - {series: 'streamrisk_undelivered_alerts{instance="a", receiver="slack"}', values: 2x10}
      - {series: 'streamrisk_delivery_failures_total{instance="a", receiver="slack"}', values: 0+2x10}
      - {series: 'streamrisk_reload_failed{instance="a"}', values: 1x10}
      - {series: 'streamrisk_events_total{instance="a", kind="tick"}', values: 0+1000x10}
      - {series: 'streamrisk_events_total{instance="a", kind="rejected"}', values: 0+20x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="StreamriskAlertsUndelivered"}', value: 1}
          - {labels: '{alertname="StreamriskReloadFailed"}', value: 1}
          - {labels: '{alertname="StreamriskRejectingEvents"}', value: 1}

  - name: two workers with the same books raise each alert once, and two warnings are no breach
    interval: 1m
    input_series:
      - *alive
      - {series: 'streamrisk_complete{instance="a", book="firm"}', values: 0x31}
      - {series: 'streamrisk_complete{instance="b", book="firm"}', values: 1x31}
      - {series: 'streamrisk_limit_state{instance="a", book="fx", limit="fx-var"}', values: 2x31}
      - {series: 'streamrisk_limit_state{instance="b", book="fx", limit="fx-var"}', values: 2x31}
      - {series: 'streamrisk_limit_state{instance="a", book="fx", limit="fx-loss"}', values: 1x31}
      - {series: 'streamrisk_limit_state{instance="b", book="fx", limit="fx-loss"}', values: 1x31}
      - {series: 'streamrisk_backtest_zone{instance="a", book="fx", measure="var99"}', values: 2x31}
      - {series: 'streamrisk_backtest_zone{instance="b", book="fx", measure="var99"}', values: 2x31}
    promql_expr_test:
      - expr: *firing
        eval_time: 31m
        exp_samples:
          - {labels: '{alertname="StreamriskIncomplete"}', value: 1}
          - {labels: '{alertname="StreamriskLongBreach"}', value: 1}
          - {labels: '{alertname="StreamriskRedZone"}', value: 1}
    alert_rule_test:
      - alertname: StreamriskLongBreach
        eval_time: 31m
        exp_alerts:
          - exp_labels: {kind: limit, severity: critical, book: fx, limit: fx-var}
            exp_annotations: {summary: fx-var has been in breach for 30 minutes.}
