# Prometheus rules for `streamlrd watch --metrics PORT`.
groups:
  - name: streamlrd
    rules:
      - alert: MemoryParameterChanged
        expr: increase(streamlrd_drift_alarms_total[10m]) > 0
        annotations:
          summary: "d went {{ $labels.direction }} on {{ $labels.instance }} {{ $labels.key }}"
      - alert: StrongLongMemory
        expr: |
          streamlrd_memory_parameter{method="local"}
            - 2 * streamlrd_memory_parameter_stderr{method="local"} > 0.3
          unless on (instance, key, method) streamlrd_warning
        for: 15m
        annotations:
          summary: "d is above 0.3, with no warning against it, on {{ $labels.instance }} {{ $labels.key }}"
      - alert: FeedStalled
        expr: rate(streamlrd_observations_total[10m]) == 0
        for: 5m
        annotations:
          summary: "no values on {{ $labels.instance }} {{ $labels.key }}"
