# A whole configuration for a Prometheus on the server's machine. Into one that exists, copy the rule file and the job.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - /opt/shardwell/current/deploy/prometheus/alerts.yml

scrape_configs:
  # The alerts select this job by its name.
  - job_name: shardwell
    authorization:
      credentials_file: /etc/shardwell/prometheus.token
    static_configs:
      - targets: ["127.0.0.1:10199"]
