# Alert rules for Prometheus. Alertmanager turns them into mail and chat notices.
# Name this file under `rule_files`, and call the scrape job `foulwatch`.
groups:
  - name: foulwatch
    rules:
      # The monitor has confirmed its own alarms already, so these do not wait.
      - alert: FoulwatchCleaningDue
        expr: foulwatch_alarm{alarm="clean_due"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.exchanger }} has reached its fouling limit."
      - alert: FoulwatchCleaningSoon
        expr: >-
          foulwatch_alarm{alarm="clean_soon"} == 1
          unless ignoring (alarm) foulwatch_alarm{alarm="clean_due"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.exchanger }} will soon need cleaning."
      - alert: FoulwatchAlarm
        expr: foulwatch_alarm{alarm!~"clean_due|clean_soon|baseline_assumed"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.exchanger }} has the alarm {{ $labels.alarm }}."
      - alert: FoulwatchFaultSuspected
        expr: foulwatch_diagnosis{cause!="fouling"} == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The diagnosis of {{ $labels.exchanger }} is {{ $labels.cause }}, not fouling."
      - alert: FoulwatchNotMeasuring
        expr: foulwatch_quality{quality="bad"} == 1 unless ignoring (quality) foulwatch_at_rest == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.exchanger }} has had no usable result for an hour."

      - alert: FoulwatchDown
        expr: up{job="foulwatch"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The gateway {{ $labels.instance }} does not answer, so nothing is watched."
      - alert: FoulwatchUnhealthy
        expr: foulwatch_healthy == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The gateway {{ $labels.instance }} is failing; its /healthz says why."
      - alert: FoulwatchDeviceDown
        expr: foulwatch_device_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The device {{ $labels.device }} does not answer {{ $labels.instance }}."
      - alert: FoulwatchBrokerDown
        expr: foulwatch_broker_up == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The gateway {{ $labels.instance }} cannot reach its MQTT broker."
      - alert: FoulwatchDiskLow
        expr: foulwatch_disk_free_bytes < 50e6
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The gateway {{ $labels.instance }} has under 50 MB of disk left."
