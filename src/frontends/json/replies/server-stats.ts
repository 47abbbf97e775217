/** The server's figures, as the `stats` mode gives them. */
import type { Engine } from '../../../engine/engine.js';
import type { Activity, SlowQuery } from '../../../session/activity.js';
import { BLOCK_BYTES } from '../../../storage/cache/frame-table.js';

/** Blocks and index pages share one cache, so each kind's `total` is all of its frames. */
interface CacheStats {
  readonly used: number;
  readonly total: number;
  readonly bytes: number;
  readonly hits: number;
  readonly misses: number;
}

export interface ServerStats {
  readonly uptime_ms: number;
  readonly active_threads: number;
  readonly in_flight_writes: number;
  readonly workers: number;
  readonly ucache: CacheStats;
  readonly bt_cache: CacheStats;
  readonly column_cache: { readonly bytes: number };
  readonly slow_query: { readonly threshold_ms: number; readonly count: number; readonly recent: readonly SlowQuery[] };
}

/** A failed engine, or none, is no reason to fail: that is when the figures are wanted most. */
export async function gatherStats(engine: Engine | undefined, activity: Activity): Promise<ServerStats> {
  const answers = await Promise.allSettled(engine?.links.map((link) => link.call('reportCache', undefined)) ?? []);
  const reports = answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []));
  const sum = (pick: (report: (typeof reports)[number]) => number): number =>
    reports.reduce((total, report) => total + pick(report), 0);
  const cacheOf = (kind: 'blocks' | 'pages', moreHits: number): CacheStats => ({
    used: sum((report) => report[kind].used),
    total: sum((report) => report.frames),
    bytes: BLOCK_BYTES * sum((report) => report[kind].used),
    hits: moreHits + sum((report) => report[kind].hits),
    misses: sum((report) => report[kind].misses),
  });
  return {
    uptime_ms: activity.uptimeMs,
    active_threads: activity.running,
    in_flight_writes: activity.runningWrites,
    workers: reports.length,
    ucache: cacheOf('blocks', engine?.counters.sharedHits ?? 0),
    bt_cache: cacheOf('pages', 0),
    column_cache: { bytes: BLOCK_BYTES * sum((report) => report.lentFrames) },
    slow_query: { threshold_ms: activity.slowQueryMs, count: activity.slowCount, recent: activity.recentSlow },
  };
}

/** Each figure's name, meaning and value. A name that ends in `_total` is a counter. */
export function figuresOf(stats: ServerStats): [name: string, help: string, value: number][] {
  const ofCache = (name: string, what: string, cache: CacheStats): ReturnType<typeof figuresOf> => [
    [`${name}_used`, `Cache frames that hold ${what}`, cache.used],
    [`${name}_capacity`, `Cache frames that ${what} may take`, cache.total],
    [`${name}_bytes`, `Bytes of cached ${what}`, cache.bytes],
    [`${name}_hits_total`, `Reads of ${what} from the cache`, cache.hits],
    [`${name}_misses_total`, `Reads of ${what} from the disk`, cache.misses],
  ];
  return [
    ['uptime_seconds', 'Time since the server started', stats.uptime_ms / 1000],
    ['active_threads', 'Requests in progress', stats.active_threads],
    ['in_flight_writes', 'Writes in progress', stats.in_flight_writes],
    [
      'slow_query_threshold_milliseconds',
      'Duration from which a request counts as slow',
      stats.slow_query.threshold_ms,
    ],
    ['slow_query_total', 'Slow requests', stats.slow_query.count],
    ...ofCache('ucache', 'record blocks', stats.ucache),
    ...ofCache('bt_cache', 'index pages', stats.bt_cache),
  ];
}
