/** Upper bounds; a last bucket takes the rest. */
export const BUCKETS_MS: readonly number[] = [0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000];

/** Counts durations, cheaply enough to be used for every request. */
export class Histogram {
  readonly counts = new Float64Array(BUCKETS_MS.length + 1);
  sumMs = 0;

  add(durationMs: number, count = 1): void {
    let bucket = 0;
    while (bucket < BUCKETS_MS.length && durationMs > BUCKETS_MS[bucket]) bucket++;
    this.counts[bucket] += count;
    this.sumMs += count * durationMs;
  }
}
