global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]

scrape_configs:
  # The rules and dashboards rely on this job's name.
  - job_name: streamrisk
    # In docker-compose.yml, the single monitor and each worker of the group answer to this name.
    # Elsewhere, list them instead: static_configs: [{targets: [127.0.0.1:9400]}]
    dns_sd_configs:
      - names: [monitors]
        type: A
        port: 9400
        refresh_interval: 5s
    # For a monitor that wants a token for reading: authorization: {credentials_file: /run/secrets/token}
