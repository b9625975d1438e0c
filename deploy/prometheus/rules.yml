# Tests are in tests/deploy/test_rules.py. One group, so that each rule sees those above it.
groups:
  - name: mortmon
    rules:
      # Every worker exports the whole book. A sum would count it twice, and a maximum would mix
      # in the old figures of a worker that lags. So one speaks for all: the leader, or failing
      # that a worker with nothing left to apply.
      - record: mortmon:reporting_worker
        expr: |
          group by (instance) (
            topk(1, (mortmon_leader == 1 or mortmon_lag_records == 0) and mortmon_ready == 1)
          )

      # These three keep their last values while no worker reports, so an outage resolves nothing.
      # An alarm's state is 0 (none), 1 (raised) or 2 (acknowledged).
      - record: mortmon:alarm_state
        expr: |
          max by (cohort, detector) (
            (mortmon_alarm_raised + mortmon_alarm_acknowledged)
            and on (instance) mortmon:reporting_worker
          )
          or mortmon:alarm_state
            unless on () (mortmon_book_records and on (instance) mortmon:reporting_worker)
      - record: mortmon:feed_stale
        expr: |
          max by (source) (mortmon_feed_stale and on (instance) mortmon:reporting_worker)
          or mortmon:feed_stale
            unless on () (mortmon_book_records and on (instance) mortmon:reporting_worker)
      - record: mortmon:rejected_records
        expr: |
          max(mortmon_rejected_records_total and on (instance) mortmon:reporting_worker)
          or mortmon:rejected_records

      - alert: MortmonAlarm
        expr: mortmon:alarm_state > 0
        labels: {severity: critical}
        annotations:
          summary: The {{ $labels.detector }} alarm is open for {{ $labels.cohort }}.
          dashboard_url: http://127.0.0.1:3000/d/mortmon-cohort?var-cohort={{ $labels.cohort | urlquery }}
          runbook_url: "{{ $externalURL }}/user/runbook.md#mortmonalarm"

      # It notifies nobody. Alertmanager uses it to stop the reminders of the alert above.
      - alert: MortmonAlarmAcknowledged
        expr: mortmon:alarm_state == 2
        labels: {severity: none}
        annotations:
          summary: The {{ $labels.detector }} alarm for {{ $labels.cohort }} is acknowledged.
          runbook_url: "{{ $externalURL }}/user/runbook.md#mortmonalarmacknowledged"

      - alert: MortmonStaleFeed
        expr: mortmon:feed_stale == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ if $labels.source }}The feed {{ $labels.source }}{{ else }}The death feed{{ end }}
            is silent, so later days are not judged.
          runbook_url: "{{ $externalURL }}/user/runbook.md#mortmonstalefeed"

      # Not increase(), which takes any fall for a restart and counts the whole total again.
      - alert: MortmonRecordsRejected
        expr: mortmon:rejected_records - min_over_time(mortmon:rejected_records[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: >-
            Records set aside in the last hour: {{ $value | printf "%.0f" }}.
          runbook_url: "{{ $externalURL }}/user/runbook.md#mortmonrecordsrejected"

      - alert: MortmonFilesHeld
        expr: max by (instance) (mortmon_held_files) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A file for {{ $labels.instance }} was not taken in.
          runbook_url: "{{ $externalURL }}/user/runbook.md#mortmonfilesheld"

      # Far behind, or stuck. Under steady traffic a few records are always on their way.
      - alert: MortmonLagging
        expr: |
          max by (instance) (mortmon_lag_records) > 0
          unless on (instance) (
            mortmon_lag_records < 1000 and on (instance) rate(mortmon_events_total[5m]) > 0
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The worker {{ $labels.instance }} has been behind Kafka for 15 minutes.
          runbook_url: "{{ $externalURL }}/user/runbook.md#mortmonlagging"

      # A failed run is tried again every minute.
      - alert: MortmonCapitalFailing
        expr: sum(increase(mortmon_capital_failures_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Capital could not be recalculated, so the last result stands.
          runbook_url: "{{ $externalURL }}/user/runbook.md#mortmoncapitalfailing"

      # Two hours past the default of service.capital_every_seconds, or no result at all.
      - alert: MortmonCapitalOld
        expr: |
          max(mortmon_capital_age_seconds and on (instance) mortmon:reporting_worker) > 26 * 3600
          or group(
            (mortmon_frontier_timestamp_seconds unless mortmon_capital_age_seconds)
            and on (instance) mortmon:reporting_worker
          )
        for: 30m
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: There is no capital result from the last 26 hours.
          runbook_url: "{{ $externalURL }}/user/runbook.md#mortmoncapitalold"

      - alert: MortmonDeliveriesStuck
        expr: |
          max by (subscription) (
            mortmon_delivery_oldest_pending_seconds and on (instance) mortmon:reporting_worker
          ) > 15 * 60
        keep_firing_for: 5m
        labels: {severity: critical}
        annotations:
          summary: A message for {{ $labels.subscription }} has waited over 15 minutes.
          runbook_url: "{{ $externalURL }}/user/runbook.md#mortmondeliveriesstuck"

      - alert: MortmonWorkerDown
        expr: max by (instance) (up{job="mortmon"} == 0 or mortmon_ready == 0)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The worker {{ $labels.instance }} is down or not ready.
          runbook_url: "{{ $externalURL }}/user/runbook.md#mortmonworkerdown"

      - alert: MortmonNoWorker
        expr: absent(mortmon_ready == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker is ready, so nothing is judged.
          runbook_url: "{{ $externalURL }}/user/runbook.md#mortmonnoworker"

      - alert: MortmonNoLeader
        expr: max(mortmon_leader and mortmon_ready == 1) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Workers are ready but none leads, so no alarm is raised.
          runbook_url: "{{ $externalURL }}/user/runbook.md#mortmonnoleader"
