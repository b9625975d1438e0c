apiVersion: 1
providers:
  - name: mortmon
    type: file
    folder: Mortality monitor
    allowUiUpdates: false
    options:
      path: /etc/grafana/dashboards
