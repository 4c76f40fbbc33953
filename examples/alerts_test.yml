# promtool test rules examples/alerts_test.yml
rule_files: [alerts.yml]
tests:
  - name: an alarm before the first scrape
    interval: 1m
    input_series:
      - {series: 'streamlrd_last_alarm_timestamp_seconds{instance="a", key="db", direction="up", kind="undecided"}', values: '_ _ 30x30'}
      - {series: 'streamlrd_verdict{instance="a", key="db", method="local", verdict="reliable"}', values: '1x30'}
      - {series: 'streamlrd_last_alarm_timestamp_seconds{instance="a", key="doubted", direction="up", kind="undecided"}', values: '30x30'}
      - {series: 'streamlrd_verdict{instance="a", key="doubted", method="local", verdict="vague"}', values: '1x30'}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MemoryParameterChanged", alertstate="firing"}) or vector(0)
        eval_time: 3m
        exp_samples: [{labels: '{}', value: 1}]
      - expr: count(ALERTS{alertname="MemoryParameterChanged", alertstate="firing"}) or vector(0)
        eval_time: 20m
        exp_samples: [{labels: '{}', value: 0}]
  - name: a change of slope, while the limit is vague
    interval: 1m
    input_series:
      - {series: 'streamlrd_last_alarm_timestamp_seconds{instance="a", key="db", direction="up", kind="slope"}', values: '30x30'}
      - {series: 'streamlrd_verdict{instance="a", key="db", method="local", verdict="vague"}', values: '1x30'}
      - {series: 'streamlrd_verdict{instance="a", key="db", method="slope", verdict="reliable"}', values: '1x30'}
    promql_expr_test:
      - expr: count(ALERTS{alertname="MemoryParameterChanged", alertstate="firing"}) or vector(0)
        eval_time: 3m
        exp_samples: [{labels: '{}', value: 1}]
  - name: a dead process
    interval: 1m
    input_series:
      - {series: 'up{job="any", instance="a"}', values: '1x5 0x20'}
      - {series: 'up{job="node", instance="b"}', values: '0x25'}
      - {series: 'streamlrd_keys{job="any", instance="a"}', values: '1x5 stale'}
    promql_expr_test:
      - expr: count(ALERTS{alertname="WatchDown", alertstate="firing"}) or vector(0)
        eval_time: 4m
        exp_samples: [{labels: '{}', value: 0}]
      - expr: count(ALERTS{alertname="WatchDown", alertstate="firing"}) or vector(0)
        eval_time: 10m
        exp_samples: [{labels: '{}', value: 1}]
      - expr: count(ALERTS{alertname="KeyVanished", alertstate="firing"}) or vector(0)
        eval_time: 10m
        exp_samples: [{labels: '{}', value: 0}]
  - name: a vanished key
    interval: 1m
    input_series:
      - {series: 'streamlrd_observations_total{instance="a", key="db"}', values: '0+4x5 stale'}
      - {series: 'streamlrd_keys{instance="a"}', values: '2x5 1x20'}
    promql_expr_test:
      - expr: count(ALERTS{alertname="KeyVanished", alertstate="firing"}) or vector(0)
        eval_time: 4m
        exp_samples: [{labels: '{}', value: 0}]
      - expr: count(ALERTS{alertname="KeyVanished", alertstate="firing"}) or vector(0)
        eval_time: 10m
        exp_samples: [{labels: '{}', value: 1}]
  - name: gauges that go stale
    interval: 1m
    input_series:
      - {series: 'streamlrd_memory_parameter{instance="a", key="db", method="local"}', values: '0.45x70'}
      - {series: 'streamlrd_memory_parameter_stderr{instance="a", key="db", method="local"}', values: '0.02x70'}
      - {series: 'streamlrd_verdict{instance="a", key="db", method="local", verdict="reliable"}', values: '1x70'}
      - {series: 'streamlrd_last_value_timestamp_seconds{instance="a", key="db"}', values: '0+60x30 1800x40'}
    promql_expr_test:
      - expr: count(ALERTS{alertname="StrongLongMemory", alertstate="firing"}) or vector(0)
        eval_time: 25m
        exp_samples: [{labels: '{}', value: 1}]
      - expr: count(ALERTS{alertname="FeedStalled", alertstate="firing"}) or vector(0)
        eval_time: 25m
        exp_samples: [{labels: '{}', value: 0}]
      - expr: count(ALERTS{alertname="StrongLongMemory", alertstate="firing"}) or vector(0)
        eval_time: 50m
        exp_samples: [{labels: '{}', value: 0}]
      - expr: count(ALERTS{alertname="FeedStalled", alertstate="firing"}) or vector(0)
        eval_time: 50m
        exp_samples: [{labels: '{}', value: 1}]
  - name: a replaced pod
    interval: 1m
    input_series:
      - {series: 'streamlrd_last_value_timestamp_seconds{instance="a", key="old"}', values: '0x60'}
      - {series: 'streamlrd_last_value_timestamp_seconds{instance="a", key="new"}', values: '0+60x60'}
    promql_expr_test:
      - expr: count(ALERTS{alertname="FeedStalled", alertstate="firing"}) or vector(0)
        eval_time: 50m
        exp_samples: [{labels: '{}', value: 0}]
  - name: a full disk
    interval: 1m
    input_series:
      - {series: 'streamlrd_checkpoint_failures_total{instance="a"}', values: '0x10 1+1x10'}
    promql_expr_test:
      - expr: count(ALERTS{alertname="CheckpointFailing", alertstate="firing"}) or vector(0)
        eval_time: 8m
        exp_samples: [{labels: '{}', value: 0}]
      - expr: count(ALERTS{alertname="CheckpointFailing", alertstate="firing"}) or vector(0)
        eval_time: 14m
        exp_samples: [{labels: '{}', value: 1}]
