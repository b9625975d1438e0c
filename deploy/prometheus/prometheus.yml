global:
  scrape_interval: 15s
  scrape_timeout: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The rules and dashboards take this job to be the workers of one book.
  - job_name: mortmon
    authorization:
      credentials_file: /run/secrets/read_token
    static_configs:
      - targets: ["worker-1:8080", "worker-2:8080"]
