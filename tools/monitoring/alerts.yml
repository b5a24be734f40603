# The limits on loss and delay are examples: set your own. A run's SLA limits need no rule of their
# own, since IppmeterSlaFailed follows its verdicts.
groups:
  - name: ippmeter-path
    rules:
      - alert: IppmeterSlaFailed
        expr: increase(ippmeter_verdicts_total{outcome="fail"}[20m]) > 0
        labels: {severity: critical}
        annotations: {summary: "A run on {{ $labels.instance }} failed its SLA"}
      - alert: IppmeterLoss
        expr: >
          rate(ippmeter_stream_lost_packets_total[5m]) / rate(ippmeter_stream_sent_packets_total[5m]) > 0.001
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Stream {{ $labels.stream }} on {{ $labels.instance }} loses over 0.1%"}
      - alert: IppmeterDelay
        # At a bucket's bound the count is exact, which an interpolated quantile is not.
        expr: >
          rate(ippmeter_stream_delay_seconds_bucket{le="0.05"}[5m])
          / ignoring(le) rate(ippmeter_stream_delay_seconds_count[5m]) < 0.99
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Over 1% of stream {{ $labels.stream }} on {{ $labels.instance }} takes more than 50 ms"}

  - name: ippmeter-tester
    rules:
      - alert: IppmeterDown
        expr: up{job="ippmeter"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer"}
      - alert: IppmeterLinkDown
        expr: ippmeter_port_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Port {{ $labels.port }} of {{ $labels.instance }} has no link"}
      - alert: IppmeterTesterDrops
        expr: increase(ippmeter_tester_events_total{reason=~"rx_dropped|tx_dropped"}[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} drops packets itself, so its losses may not be the path's"}
      - alert: IppmeterClockUnsynchronized
        expr: ippmeter_clock_synchronized == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "One-way delays between {{ $labels.instance }} and another host have no error bound"}
      - alert: IppmeterRunFailed
        expr: increase(ippmeter_runs_total{state="failed"}[20m]) > 0
        labels: {severity: warning}
        annotations: {summary: "A run on {{ $labels.instance }} could not measure"}
      - alert: IppmeterStorageFull
        expr: ippmeter_storage_unsaved_runs > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot store its results"}
