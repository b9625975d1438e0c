route:
  receiver: engineers
  group_by: [alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h
  routes:
    - matchers: ['severity="none"']
      receiver: nobody
    # An alarm can stay open for months. Reminders stop once it is acknowledged.
    - matchers: ['alertname="MortmonAlarm"']
      receiver: actuaries
      repeat_interval: 7d

inhibit_rules:
  - source_matchers: ['alertname="MortmonAlarmAcknowledged"']
    target_matchers: ['alertname="MortmonAlarm"']
    equal: [cohort, detector]
  - source_matchers: ['alertname="MortmonNoWorker"']
    target_matchers: ['alertname=~"MortmonWorkerDown|MortmonLagging"']

# Until you say where each receiver's alerts go, they are only listed on Alertmanager's page.
# For example, under a name:
#   webhook_configs:
#     - url: https://alerts.example.com/hook
receivers:
  - name: actuaries
  - name: engineers
  - name: nobody
