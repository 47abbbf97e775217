/**
 * What the server is doing and has done: for `stats`, the metrics, the slow log, and the limits on requests in flight.
 */

import { type ErrorCode, excerpt, ShardwellError } from '../base/errors.js';
import { Histogram } from '../base/histogram.js';
import { LockCounters } from '../engine/session.js';
import { withoutValues } from '../sql/text/without-values.js';
import type { Clock, Log } from '../storage/host.js';

const RECENT_SLOW_QUERIES = 64;
const MAX_SLOW_LINES_PER_SECOND = 100;
const MAX_RUNNING_PER_TENANT = 32_768;
const MAX_SCANS_PER_TENANT = 512;

export interface SlowQuery {
  readonly ts_ms: number;
  readonly duration_ms: number;
  readonly mode: string;
  readonly dir: string;
  readonly object: string;
  /** Without its values. */
  readonly sql: string | undefined;
}

export interface SlowSql {
  readonly dir: string;
  readonly text: string;
  readonly durationMs: number;
}

export class TenantTraffic {
  requests = 0;
  receivedBytes = 0;
  running = 0;
  runningScans = 0;

  count(change: number, isScan: boolean): void {
    this.running += change;
    if (isScan) this.runningScans += change;
  }

  add(requests: number, bytes: number): void {
    this.requests += requests;
    this.receivedBytes += bytes;
  }

  hasRoomFor(requests: number): boolean {
    return this.running + requests <= MAX_RUNNING_PER_TENANT;
  }

  admit(bytes: number, isScan: boolean): void {
    this.add(1, bytes);
    if (this.hasRoomFor(1) && (!isScan || this.runningScans < MAX_SCANS_PER_TENANT)) return;
    throw new ShardwellError(
      'server_busy',
      `A tenant may have ${MAX_RUNNING_PER_TENANT} requests in progress, and ${MAX_SCANS_PER_TENANT} of them scans or bulk writes`,
    );
  }
}

class ModeTotals {
  readonly durations = new Histogram();
  readonly errors = new Map<ErrorCode, number>();
}

export class Activity {
  /** Requests that have started and have no reply yet. */
  running = 0;
  runningWrites = 0;
  /** Requests that have ended. */
  recorded = 0;
  slowCount = 0;
  lastBackupMs = 0;
  /** Oldest first. */
  readonly recentSlow: SlowQuery[] = [];
  readonly byMode = new Map<string, ModeTotals>();
  readonly byTenant = new Map<string, TenantTraffic>();
  /** By the ids of running statements. */
  readonly cancellers = new Map<string, () => void>();
  /** Ends each request that waits for news. */
  readonly waits = new Set<() => void>();
  readonly locks = new LockCounters();
  isStopping = false;
  readonly #startMs: number;
  #slowLines = { second: 0, count: 0 };

  /** With a threshold of 0, nothing counts as slow. */
  constructor(
    readonly clock: Clock,
    readonly slowQueryMs: number,
    private readonly log: Log,
  ) {
    this.#startMs = clock.elapsed();
  }

  get uptimeMs(): number {
    return Math.round(this.clock.elapsed() - this.#startMs);
  }

  endWaits(): void {
    this.isStopping = true;
    for (const end of this.waits) end();
  }

  /** Only for a registered tenant, so that no caller can make this grow. */
  trafficOf(dir: string): TenantTraffic {
    let traffic = this.byTenant.get(dir);
    if (traffic === undefined) {
      traffic = new TenantTraffic();
      this.byTenant.set(dir, traffic);
    }
    return traffic;
  }

  countRunning(change: number, areWrites: boolean, traffic: TenantTraffic | undefined, areScans: boolean): void {
    this.running += change;
    if (areWrites) this.runningWrites += change;
    traffic?.count(change, areScans);
  }

  /** `mode` is one that exists, or `unknown`. */
  record(
    mode: string,
    startMs: number,
    code: ErrorCode | undefined,
    target: { dir: string; object: string; slowestSql: SlowSql | undefined } | undefined,
  ): void {
    const durationMs = this.clock.elapsed() - startMs;
    const totals = this.#totalsOf(mode);
    this.recorded++;
    totals.durations.add(durationMs);
    if (code !== undefined) totals.errors.set(code, (totals.errors.get(code) ?? 0) + 1);
    if (this.slowQueryMs > 0 && durationMs >= this.slowQueryMs && target !== undefined) {
      this.#noteSlow({
        ts_ms: this.clock.now(),
        duration_ms: Math.round(durationMs),
        mode,
        dir: excerpt(target.slowestSql?.dir ?? target.dir),
        object: excerpt(target.object),
        sql: target.slowestSql && withoutValues(target.slowestSql.text),
      });
    }
  }

  /** For quick requests that were served together, of which `failures` ended with the code. */
  recordRun(mode: string, startMs: number, count: number, code: ErrorCode, failures: number): void {
    const totals = this.#totalsOf(mode);
    this.recorded += count;
    totals.durations.add((this.clock.elapsed() - startMs) / count, count);
    if (failures > 0) totals.errors.set(code, (totals.errors.get(code) ?? 0) + failures);
  }

  #totalsOf(mode: string): ModeTotals {
    let totals = this.byMode.get(mode);
    if (totals === undefined) {
      totals = new ModeTotals();
      this.byMode.set(mode, totals);
    }
    return totals;
  }

  #noteSlow(slow: SlowQuery): void {
    this.slowCount++;
    if (this.recentSlow.push(slow) > RECENT_SLOW_QUERIES) this.recentSlow.shift();
    // One stalled sync makes thousands of requests slow at once.
    const second = Math.floor(slow.ts_ms / 1000);
    if (second !== this.#slowLines.second) this.#slowLines = { second, count: 0 };
    if (this.#slowLines.count++ >= MAX_SLOW_LINES_PER_SECOND) return;
    const place = `dir=${JSON.stringify(slow.dir)} object=${JSON.stringify(slow.object)}`;
    const sql = slow.sql === undefined ? '' : ` sql=${JSON.stringify(slow.sql)}`;
    this.log('slow', `${slow.duration_ms} ms mode=${slow.mode} ${place}${sql}`);
  }
}
