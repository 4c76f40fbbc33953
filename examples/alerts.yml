# Prometheus rules for `streamlrd watch --metrics PORT`. alerts_test.yml tests them.
# docs/alerts.md says what to look at when each one fires.
groups:
  - name: streamlrd
    rules:
      # A change in d is seldom an incident, so it opens a ticket and wakes nobody.
      # The time, unlike a counter's increase, also shows an alarm from before the first scrape.
      - alert: MemoryParameterChanged
        expr: |
          time() - streamlrd_last_alarm_timestamp_seconds{kind!="slope"} < 600
            and on (instance, key) streamlrd_verdict{method="local", verdict="reliable"}
          or time() - streamlrd_last_alarm_timestamp_seconds{kind="slope"} < 600
            and on (instance, key) streamlrd_verdict{method="slope", verdict="reliable"}
        labels: {severity: ticket}
        annotations:
          summary: "d went {{ $labels.direction }} ({{ $labels.kind }}) on {{ $labels.instance }} {{ $labels.key }}"
      - alert: StrongLongMemory
        expr: |
          streamlrd_memory_parameter{method="local"}
            - 2 * streamlrd_memory_parameter_stderr{method="local"} > 0.3
          and ignoring (verdict) streamlrd_verdict{verdict="reliable"}
          and on (instance, key) time() - streamlrd_last_value_timestamp_seconds < 600
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "d is above 0.3 on {{ $labels.instance }} {{ $labels.key }}"
      # Keys come and go, so only the silence of them all is a stall.
      - alert: FeedStalled
        expr: |
          time() - max without (key) (streamlrd_last_value_timestamp_seconds) > 600
          or streamlrd_keys == 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "no values on {{ $labels.instance }}"
      - alert: KeyVanished
        expr: |
          max_over_time(streamlrd_observations_total[1h]) unless streamlrd_observations_total
          and on (instance) streamlrd_keys
        for: 2m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.key }} was evicted from {{ $labels.instance }}"
      - alert: WatchDown
        expr: |
          (up == 0 and on (job, instance) max_over_time(streamlrd_keys[1d]))
          or up{job="streamlrd"} == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "streamlrd is not running on {{ $labels.instance }}"
      - alert: CheckpointFailing
        expr: increase(streamlrd_checkpoint_failures_total[10m]) > 0
        labels: {severity: page}
        annotations:
          summary: "the state cannot be saved on {{ $labels.instance }}"
