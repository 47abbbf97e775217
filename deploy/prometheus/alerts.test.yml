# Run with: promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a short outage passes, and a long one does not
    interval: 1m
    input_series:
      - series: up{job="shardwell", instance="db"}
        values: 1 0 1 1 0x5
    alert_rule_test:
      - { alertname: ShardwellDown, eval_time: 2m, exp_alerts: [] }
      - alertname: ShardwellDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, job: shardwell, instance: db }
            exp_annotations:
              summary: The server cannot be scraped. See systemctl status shardwell, and the token of the job.

  - name: a job that is missing counts as down
    interval: 1m
    input_series:
      - series: shardwell_ready{job="shardwell", instance="db"}
        values: 0x10
    alert_rule_test:
      - alertname: ShardwellDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: shardwell }
            exp_annotations:
              summary: The server cannot be scraped. See systemctl status shardwell, and the token of the job.
      - { alertname: ShardwellNotReady, eval_time: 4m, exp_alerts: [] }
      - alertname: ShardwellNotReady
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, job: shardwell, instance: db }
            exp_annotations:
              summary: The server runs but is not ready. See its error log.

  - name: restarts
    interval: 1m
    input_series:
      - series: shard_db_uptime_seconds{job="shardwell", instance="db"}
        values: 500 5 65 5 65 5
    alert_rule_test:
      - { alertname: ShardwellRestarting, eval_time: 4m, exp_alerts: [] }
      - alertname: ShardwellRestarting
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, job: shardwell, instance: db }
            exp_annotations:
              summary: The server has restarted three times or more in half an hour.

  - name: the very first fault is seen, and a client's mistake is no fault
    interval: 1m
    input_series:
      - series: up{job="shardwell", instance="db"}
        values: 1x40
      - series: shardwell_request_errors_total{job="shardwell", instance="db", mode="get", code="data_damaged"}
        values: _x15 1x25
      - series: shardwell_request_errors_total{job="shardwell", instance="db", mode="get", code="not_found"}
        values: 0+50x40
    alert_rule_test:
      - { alertname: ShardwellFaults, eval_time: 14m, exp_alerts: [] }
      - alertname: ShardwellFaults
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: critical, job: shardwell, instance: db, code: data_damaged }
            exp_annotations:
              summary: Requests fail with data_damaged. See the error log.
      - { alertname: ShardwellFaults, eval_time: 30m, exp_alerts: [] }

  - name: old errors do not fire when Prometheus starts, and later ones do
    interval: 1m
    input_series:
      - series: up{job="shardwell", instance="db"}
        values: 1x30
      - series: shardwell_request_errors_total{job="shardwell", instance="db", mode="backup", code="disk_error"}
        values: 4x19 5x10
    alert_rule_test:
      - { alertname: ShardwellBackupFailed, eval_time: 5m, exp_alerts: [] }
      - alertname: ShardwellBackupFailed
        eval_time: 21m
        exp_alerts:
          - exp_labels: { severity: warning, job: shardwell, instance: db }
            exp_annotations:
              summary: A backup failed. See journalctl -u shardwell-backup.

  - name: refused callers
    interval: 1m
    input_series:
      - series: up{job="shardwell", instance="db"}
        values: 1x30
      - series: shardwell_request_errors_total{job="shardwell", instance="db", mode="get", code="auth_failed"}
        values: 0+1x15 50+50x10
    alert_rule_test:
      - { alertname: ShardwellRefusingCallers, eval_time: 15m, exp_alerts: [] }
      - alertname: ShardwellRefusingCallers
        eval_time: 22m
        exp_alerts:
          - exp_labels: { severity: warning, job: shardwell, instance: db }
            exp_annotations:
              summary: Over 100 requests in ten minutes had no fitting token.

  - name: a restart does not make the backup stale, and a missed day does
    interval: 5m
    input_series:
      - series: up{job="shardwell", instance="db"}
        values: 1x400
      - series: shardwell_last_backup_timestamp_seconds{job="shardwell", instance="db"}
        values: 0x23 7200x35 0x340
    alert_rule_test:
      - { alertname: ShardwellBackupStale, eval_time: 1h, exp_alerts: [] }
      - { alertname: ShardwellBackupStale, eval_time: 27h, exp_alerts: [] }
      - alertname: ShardwellBackupStale
        eval_time: 29h
        exp_alerts:
          - exp_labels: { severity: critical, job: shardwell, instance: db }
            exp_annotations:
              summary: No backup has succeeded for 26 hours. See journalctl -u shardwell-backup.

  - name: the disk fills
    interval: 1m
    input_series:
      - series: shardwell_disk_size_bytes{job="shardwell", instance="db"}
        values: 100x40
      - series: shardwell_disk_free_bytes{job="shardwell", instance="db"}
        values: 50x14 10x14 2x10
    alert_rule_test:
      - { alertname: ShardwellDiskLow, eval_time: 14m, exp_alerts: [] }
      - alertname: ShardwellDiskLow
        eval_time: 27m
        exp_alerts:
          - exp_labels: { severity: warning, job: shardwell, instance: db }
            exp_annotations:
              summary: Under 15% of the data disk is free. Backups and compaction need room.
      - { alertname: ShardwellDiskAlmostFull, eval_time: 27m, exp_alerts: [] }
      - alertname: ShardwellDiskAlmostFull
        eval_time: 34m
        exp_alerts:
          - exp_labels: { severity: critical, job: shardwell, instance: db }
            exp_annotations:
              summary: Under 5% of the data disk is free. Writes fail once it is full.

  - name: the server slows down
    interval: 1m
    input_series:
      - series: shardwell_sync_duration_seconds_bucket{job="shardwell", instance="db", le="0.1"}
        values: 0+100x15 1500x25
      - series: shardwell_sync_duration_seconds_bucket{job="shardwell", instance="db", le="1"}
        values: 0+100x40
      - series: shardwell_sync_duration_seconds_bucket{job="shardwell", instance="db", le="+Inf"}
        values: 0+100x40
      - series: shardwell_checkpoint_lag_bytes{job="shardwell", instance="db"}
        values: 100000000x15 900000000x25
      - series: shardwell_event_loop_delay_seconds{job="shardwell", instance="db", percentile="99"}
        values: 0.01x15 0.5x25
      - series: shardwell_event_loop_delay_seconds{job="shardwell", instance="db", percentile="100"}
        values: 2x40
    alert_rule_test:
      - { alertname: ShardwellSlowSync, eval_time: 15m, exp_alerts: [] }
      - alertname: ShardwellSlowSync
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shardwell, instance: db }
            exp_annotations:
              summary: One sync in a hundred takes over 250 ms, and writes wait for it.
      - { alertname: ShardwellJournalBacklog, eval_time: 15m, exp_alerts: [] }
      - alertname: ShardwellJournalBacklog
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shardwell, instance: db }
            exp_annotations:
              summary: Checkpoints are not keeping up, so a start after a crash would be slow.
      - { alertname: ShardwellEventLoopStalled, eval_time: 15m, exp_alerts: [] }
      - alertname: ShardwellEventLoopStalled
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: shardwell, instance: db, percentile: "99" }
            exp_annotations:
              summary: The main thread is held up for over 100 ms at a time, which delays every tenant.

  - name: connections run out
    interval: 1m
    input_series:
      - series: shardwell_connections_limit{job="shardwell", instance="db"}
        values: 100x20
      - series: shardwell_connections{job="shardwell", instance="db"}
        values: 50x9 100x10
      - series: shardwell_connections_refused_total{job="shardwell", instance="db"}
        values: 0x9 1+1x10
    alert_rule_test:
      - { alertname: ShardwellConnectionsNearLimit, eval_time: 9m, exp_alerts: [] }
      - alertname: ShardwellConnectionsNearLimit
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, job: shardwell, instance: db }
            exp_annotations:
              summary: Over 80% of the allowed connections are in use.
      - { alertname: ShardwellConnectionsRefused, eval_time: 9m, exp_alerts: [] }
      - alertname: ShardwellConnectionsRefused
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, job: shardwell, instance: db }
            exp_annotations:
              summary: The server has turned connections away.

  - name: only a tenant with a quota can near it
    interval: 1m
    input_series:
      - series: shardwell_tenant_stored_bytes{job="shardwell", instance="db", tenant="acme"}
        values: 50x14 95x15
      - series: shardwell_tenant_quota_bytes{job="shardwell", instance="db", tenant="acme"}
        values: 100x30
      - series: shardwell_tenant_stored_bytes{job="shardwell", instance="db", tenant="free"}
        values: 5000x30
    alert_rule_test:
      - { alertname: ShardwellTenantNearQuota, eval_time: 14m, exp_alerts: [] }
      - alertname: ShardwellTenantNearQuota
        eval_time: 26m
        exp_alerts:
          - exp_labels: { severity: warning, job: shardwell, instance: db, tenant: acme }
            exp_annotations:
              summary: Tenant acme has used over 90% of its quota.

  - name: a bad reload, and a certificate that nears its end
    interval: 1m
    input_series:
      - series: shardwell_last_reload_successful{job="shardwell", instance="db"}
        values: 1x4 0x10
      - series: shardwell_tls_certificate_expiry_timestamp_seconds{job="shardwell", instance="db"}
        values: 1209900x15
    alert_rule_test:
      - { alertname: ShardwellReloadFailed, eval_time: 4m, exp_alerts: [] }
      - alertname: ShardwellReloadFailed
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, job: shardwell, instance: db }
            exp_annotations:
              summary: A reload met a bad file. The old state is in force, and the next start may fail.
      - { alertname: ShardwellCertificateExpiring, eval_time: 4m, exp_alerts: [] }
      - alertname: ShardwellCertificateExpiring
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, job: shardwell, instance: db }
            exp_annotations:
              summary: The server's TLS certificate has under 14 days left.
