/** Rates and percentiles, from the difference between two readings of the server's counters. */

/** The monitor's own requests would make an idle server look busy. */
const OWN_MODES = ['stats', 'stats-prom', 'shard-stats'];
const SERIES = /^(\w+)(?:\{(.*)\})? (\S+)$/gm;

export interface Reading {
  readonly uptimeSeconds: number;
  /** By upper bound in seconds: how many requests took no longer. The last bound is infinite. */
  readonly buckets: ReadonlyMap<number, number>;
  readonly errors: number;
  /** The figures that have no labels. */
  readonly gauges: ReadonlyMap<string, number>;
}

/** A figure is null where there is nothing to tell, which a plot shows as a gap. */
export interface Sample {
  readonly requestsPerSecond: number | null;
  readonly errorsPerSecond: number | null;
  readonly medianMs: number | null;
  readonly p99Ms: number | null;
}

export const GAP: Sample = { requestsPerSecond: null, errorsPerSecond: null, medianMs: null, p99Ms: null };

export function readMetrics(text: string): Reading {
  const [buckets, gauges] = [new Map<number, number>(), new Map<string, number>()];
  let errors = 0;
  for (const [, name, labels, figure] of text.matchAll(SERIES)) {
    if (!labels) gauges.set(name, Number(figure));
    else if (OWN_MODES.includes(labelOf(labels, 'mode'))) continue;
    else if (name === 'shardwell_request_errors_total') errors += Number(figure);
    else if (name === 'shardwell_request_duration_seconds_bucket') {
      const bound = Number(labelOf(labels, 'le').replace('+Inf', 'Infinity'));
      buckets.set(bound, (buckets.get(bound) ?? 0) + Number(figure));
    }
  }
  return { uptimeSeconds: gauges.get('shard_db_uptime_seconds') ?? 0, buckets, errors, gauges };
}

function labelOf(labels: string, name: string): string {
  return new RegExp(`(?:^|,)${name}="([^"]*)"`).exec(labels)?.[1] ?? '';
}

export function sampleBetween(earlier: Reading, later: Reading): Sample {
  const seconds = later.uptimeSeconds - earlier.uptimeSeconds;
  const counts = [...later.buckets]
    .map(([bound, count]): Bucket => ({ bound, count: count - (earlier.buckets.get(bound) ?? 0) }))
    .sort((left, right) => left.bound - right.bound);
  const requests = counts.at(-1)?.count ?? 0;
  // The server has restarted, and counts from zero.
  if (seconds <= 0 || requests < 0) return GAP;
  return {
    requestsPerSecond: requests / seconds,
    errorsPerSecond: (later.errors - earlier.errors) / seconds,
    medianMs: requests === 0 ? null : durationMsAt(counts, 0.5 * requests),
    p99Ms: requests === 0 ? null : durationMsAt(counts, 0.99 * requests),
  };
}

interface Bucket {
  readonly bound: number;
  readonly count: number;
}

/** Estimated as Prometheus does: evenly within a bucket, and as the last bound for what lies beyond it. */
function durationMsAt(buckets: readonly Bucket[], rank: number): number {
  const place = buckets.findIndex(({ count }) => count >= rank);
  const [lower, upper] = [buckets[place - 1] ?? { bound: 0, count: 0 }, buckets[place]];
  if (!Number.isFinite(upper.bound)) return 1000 * lower.bound;
  return 1000 * (lower.bound + ((upper.bound - lower.bound) * (rank - lower.count)) / (upper.count - lower.count));
}
