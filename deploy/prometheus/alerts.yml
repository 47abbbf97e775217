groups:
  - name: shardwell
    rules:
      # A series of errors first appears with a value above 0, which increase() does not see. So one that is new
      # counts in full, provided that Prometheus was already watching.
      - record: shardwell:request_errors:increase10m
        expr: |
          (
            (shardwell_request_errors_total unless shardwell_request_errors_total offset 10m)
            and on (job, instance) up offset 10m
          )
          or increase(shardwell_request_errors_total[10m])

      - alert: ShardwellDown
        expr: up{job="shardwell"} == 0 or absent(up{job="shardwell"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The server cannot be scraped. See systemctl status shardwell, and the token of the job.

      - alert: ShardwellNotReady
        expr: shardwell_ready == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The server runs but is not ready. See its error log.

      - alert: ShardwellRestarting
        expr: resets(shard_db_uptime_seconds[30m]) >= 3
        labels: { severity: warning }
        annotations:
          summary: The server has restarted three times or more in half an hour.

      - alert: ShardwellFaults
        expr: |
          sum by (job, instance, code) (
            shardwell:request_errors:increase10m{code=~"internal_error|write_failed|disk_error|data_damaged|unavailable"}
          ) > 0
        labels: { severity: critical }
        annotations:
          summary: Requests fail with {{ $labels.code }}. See the error log.

      - alert: ShardwellRefusingCallers
        expr: sum by (job, instance) (shardwell:request_errors:increase10m{code=~"auth_failed|unauthorized"}) > 100
        labels: { severity: warning }
        annotations:
          summary: Over 100 requests in ten minutes had no fitting token.

      - alert: ShardwellBackupFailed
        expr: |
          sum by (job, instance) (
            shardwell:request_errors:increase10m{mode="backup", code!~"auth_failed|unauthorized"}
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: A backup failed. See journalctl -u shardwell-backup.

      # The timestamp is 0 after a restart, so this looks at its highest value.
      - alert: ShardwellBackupStale
        expr: |
          time() - max_over_time(shardwell_last_backup_timestamp_seconds[26h]) > 26 * 3600
          and on (job, instance) last_over_time(up[1d] offset 26h)
        labels: { severity: critical }
        annotations:
          summary: No backup has succeeded for 26 hours. See journalctl -u shardwell-backup.

      - alert: ShardwellDiskLow
        expr: shardwell_disk_free_bytes / shardwell_disk_size_bytes < 0.15
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Under 15% of the data disk is free. Backups and compaction need room.

      - alert: ShardwellDiskAlmostFull
        expr: shardwell_disk_free_bytes / shardwell_disk_size_bytes < 0.05
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Under 5% of the data disk is free. Writes fail once it is full.

      - alert: ShardwellSlowSync
        expr: histogram_quantile(0.99, sum by (job, instance, le) (rate(shardwell_sync_duration_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One sync in a hundred takes over 250 ms, and writes wait for it.

      # A checkpoint is due at 128 MB.
      - alert: ShardwellJournalBacklog
        expr: shardwell_checkpoint_lag_bytes > 512 * 1024 * 1024
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Checkpoints are not keeping up, so a start after a crash would be slow.

      - alert: ShardwellEventLoopStalled
        expr: shardwell_event_loop_delay_seconds{percentile="99"} > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The main thread is held up for over 100 ms at a time, which delays every tenant.

      - alert: ShardwellConnectionsNearLimit
        expr: shardwell_connections / shardwell_connections_limit > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over 80% of the allowed connections are in use.

      - alert: ShardwellConnectionsRefused
        expr: increase(shardwell_connections_refused_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: The server has turned connections away.

      - alert: ShardwellTenantNearQuota
        expr: shardwell_tenant_stored_bytes / shardwell_tenant_quota_bytes > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Tenant {{ $labels.tenant }} has used over 90% of its quota.

      - alert: ShardwellReloadFailed
        expr: shardwell_last_reload_successful == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: A reload met a bad file. The old state is in force, and the next start may fail.

      - alert: ShardwellCertificateExpiring
        expr: shardwell_tls_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: The server's TLS certificate has under 14 days left.
