/** Everything that Prometheus scrapes. The counting is done where it happens; this only reads it out. */
import { statfs } from 'node:fs/promises';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { BUCKETS_MS, type Histogram } from '../base/histogram.js';
import { requirePackage } from '../base/require.js';
import type { Supervisor } from '../engine/supervisor.js';
import { figuresOf, gatherStats } from '../frontends/json/replies/server-stats.js';
import type { Activity } from '../session/activity.js';

/** Of each figure by tenant, only the largest are shown, which bounds the number of series. */
const MAX_TENANT_SERIES = 100;
const DELAY_RESOLUTION_MS = 20;
const DELAY_WINDOW_MS = 60_000;

export interface ServerFigures {
  readonly connections: number;
  readonly connectionLimit: number;
  readonly refusedConnections: number;
  readonly bufferedBytes: number;
  readonly isReady: boolean;
  readonly lastReloadSucceeded: boolean;
  readonly certificateExpiresAtMs: number | undefined;
}

interface Sample {
  readonly labels: Readonly<Record<string, string>>;
  readonly value: number;
  readonly metricName?: string;
}

/** As prom-client exchanges them between processes. Its own metric classes cost too much to use for each request. */
interface Metric {
  readonly name: string;
  readonly help: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly aggregator: 'first';
  readonly values: readonly Sample[];
}

function metric(name: string, help: string, samples: number | readonly Sample[]): Metric {
  const values = typeof samples === 'number' ? [{ labels: {}, value: samples }] : samples;
  return { name, help, type: name.endsWith('_total') ? 'counter' : 'gauge', aggregator: 'first', values };
}

function histogram(name: string, help: string, series: readonly [Sample['labels'], Histogram][]): Metric {
  const values = series.flatMap(([labels, { counts, sumMs }]) => {
    let count = 0;
    const buckets = [...counts].map((inBucket, place) => {
      count += inBucket;
      return {
        metricName: `${name}_bucket`,
        labels: { ...labels, le: place < BUCKETS_MS.length ? String(BUCKETS_MS[place] / 1000) : '+Inf' },
        value: count,
      };
    });
    return [
      ...buckets,
      { metricName: `${name}_sum`, labels, value: sumMs / 1000 },
      { metricName: `${name}_count`, labels, value: count },
    ];
  });
  return { ...metric(name, help, values), type: 'histogram' };
}

function largest<Item>(items: Iterable<Item>, sizeOf: (item: Item) => number): Item[] {
  return [...items]
    .map((item) => ({ item, size: sizeOf(item) }))
    .sort((left, right) => right.size - left.size)
    .slice(0, MAX_TENANT_SERIES)
    .map(({ item }) => item);
}

export class Metrics {
  readonly #delays = monitorEventLoopDelay({ resolution: DELAY_RESOLUTION_MS });
  #windowStartMs = Date.now();

  constructor(
    private readonly supervisor: Supervisor,
    private readonly activity: Activity,
    private readonly root: string,
  ) {
    this.#delays.enable();
  }

  stop(): void {
    this.#delays.disable();
  }

  async render(server: ServerFigures): Promise<string> {
    const { AggregatorRegistry }: typeof import('prom-client') = requirePackage('prom-client');
    const [stats, disk] = await Promise.all([
      gatherStats(this.supervisor.runningEngine, this.activity),
      statfs(this.root),
    ]);
    const metrics = [
      ...figuresOf(stats).map(([name, help, value]) => metric(`shard_db_${name}`, help, value)),
      ...this.#ofRequests(),
      ...this.#ofEngine(),
      metric('shardwell_column_cache_bytes', 'Bytes of cached columns', stats.column_cache.bytes),
      metric('shardwell_disk_free_bytes', "Free space on DB_ROOT's file system", disk.bavail * disk.bsize),
      metric('shardwell_disk_size_bytes', "Size of DB_ROOT's file system", disk.blocks * disk.bsize),
      ...this.#ofTenants(),
      ...this.#ofProcess(server),
    ];
    return AggregatorRegistry.aggregate([metrics]).metrics();
  }

  #ofRequests(): Metric[] {
    const modes = [...this.activity.byMode];
    const errors = modes.flatMap(([mode, totals]) =>
      [...totals.errors].map(([code, value]) => ({ labels: { mode, code }, value })),
    );
    return [
      histogram(
        'shardwell_request_duration_seconds',
        "Time from a request's start to its reply",
        modes.map(([mode, { durations }]) => [{ mode }, durations]),
      ),
      metric('shardwell_request_errors_total', 'Requests that were answered with an error', errors),
      metric(
        'shardwell_last_backup_timestamp_seconds',
        'When a global caller last backed up a whole tenant in this process, or 0',
        this.activity.lastBackupMs / 1000,
      ),
    ];
  }

  #ofEngine(): Metric[] {
    const { counters, runningEngine } = this.supervisor;
    return [
      histogram('shardwell_sync_duration_seconds', 'Time to write and sync one journal frame', [[{}, counters.syncs]]),
      metric(
        'shardwell_journal_backlog_bytes',
        'Bytes of commits that are not yet durable',
        runningEngine?.journalBacklogBytes ?? 0,
      ),
      metric(
        'shardwell_checkpoint_lag_bytes',
        'Bytes of the journal that no checkpoint has released yet',
        runningEngine?.checkpointLagBytes ?? 0,
      ),
      metric('shardwell_lock_waiters', 'Requests that are waiting for a lock', this.activity.locks.waiting),
      metric('shardwell_lock_waits_total', 'Times that a request has waited for a lock', this.activity.locks.waits),
      metric('shardwell_deadlocks_total', 'Transactions that failed to end a deadlock', this.activity.locks.deadlocks),
      metric('shardwell_checkpoints_total', 'Checkpoints of a tenant', counters.checkpoints),
      metric('shardwell_compactions_total', 'Shard files that were rewritten', counters.compactions),
      metric(
        'shardwell_compaction_reclaimed_bytes_total',
        'Bytes that compactions have freed',
        counters.reclaimedBytes,
      ),
    ];
  }

  #ofTenants(): Metric[] {
    const busiest = largest(this.activity.byTenant, ([, { requests }]) => requests);
    const open = [...(this.supervisor.runningEngine?.openTenants ?? [])].map(({ name, allowance }) => ({
      tenant: name,
      bytes: allowance.storedBytes,
      quota: allowance.limits.maxBytes ?? 0,
    }));
    const fullest = largest(
      open.filter(({ quota }) => quota > 0),
      ({ bytes, quota }) => bytes / quota,
    );
    const shown = [...new Set([...largest(open, ({ bytes }) => bytes), ...fullest])];
    return [
      metric(
        'shardwell_tenant_requests_total',
        'Authorised requests',
        busiest.map(([tenant, { requests }]) => ({ labels: { tenant }, value: requests })),
      ),
      metric(
        'shardwell_tenant_received_bytes_total',
        'Bytes of authorised requests',
        busiest.map(([tenant, { receivedBytes }]) => ({ labels: { tenant }, value: receivedBytes })),
      ),
      metric(
        'shardwell_tenant_stored_bytes',
        'Bytes that count towards the quota',
        shown.map(({ tenant, bytes }) => ({ labels: { tenant }, value: bytes })),
      ),
      metric(
        'shardwell_tenant_quota_bytes',
        'The quota',
        fullest.map(({ tenant, quota }) => ({ labels: { tenant }, value: quota })),
      ),
    ];
  }

  #ofProcess(server: ServerFigures): Metric[] {
    const expiry = server.certificateExpiresAtMs;
    return [
      metric(
        'shardwell_event_loop_delay_seconds',
        'How late the main thread got to its work, over about the last minute',
        this.#delaySamples(),
      ),
      metric('shardwell_connections', 'Open connections to the data ports', server.connections),
      metric('shardwell_connections_limit', 'Most connections to the data ports', server.connectionLimit),
      metric(
        'shardwell_connections_refused_total',
        'Connections that came when the limit was reached',
        server.refusedConnections,
      ),
      metric('shardwell_buffered_bytes', 'Bytes held for large requests and unsent replies', server.bufferedBytes),
      metric('shardwell_ready', '1 if the server takes writes', Number(server.isReady)),
      metric(
        'shardwell_last_reload_successful',
        '0 if the last SIGHUP met a bad file',
        Number(server.lastReloadSucceeded),
      ),
      ...(expiry === undefined
        ? []
        : [
            metric(
              'shardwell_tls_certificate_expiry_timestamp_seconds',
              'When the certificate in use expires',
              expiry / 1000,
            ),
          ]),
      metric('process_resident_memory_bytes', 'Resident memory', process.memoryUsage.rss()),
    ];
  }

  #delaySamples(): Sample[] {
    // The monitor measures the whole time between its wake-ups.
    const samples = [50, 99, 100].map((percentile) => ({
      labels: { percentile: String(percentile) },
      value: Math.max(0, this.#delays.percentile(percentile) / 1e6 - DELAY_RESOLUTION_MS) / 1000,
    }));
    if (Date.now() - this.#windowStartMs >= DELAY_WINDOW_MS) {
      this.#delays.reset();
      this.#windowStartMs = Date.now();
    }
    return samples;
  }
}
