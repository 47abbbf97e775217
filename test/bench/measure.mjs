// Timing, and the statistics of times.

export const range = (count, first = 0) => Array.from({ length: count }, (_, index) => first + index);

const ascending = (values) => Float64Array.from(values).sort();

export function median(values) {
  const sorted = ascending(values);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** By nearest rank. Each is undefined if there are no times. */
export function percentiles(timesMs) {
  const sorted = ascending(timesMs);
  const at = (share) => sorted[Math.ceil(share * sorted.length) - 1];
  return { p50Ms: at(0.5), p99Ms: at(0.99), longestMs: at(1) };
}

/** Hands jobs 0..count-1 to whichever client is free. Gives the time of the whole, and the percentiles of one job. */
export async function share(clients, count, job) {
  const timesMs = new Float64Array(count);
  let next = 0;
  const work = async (client) => {
    while (next < count) {
      const [index, jobStartMs] = [next++, performance.now()];
      await job(client, index);
      timesMs[index] = performance.now() - jobStartMs;
    }
  };
  const startMs = performance.now();
  await Promise.all(clients.map(work));
  return { seconds: (performance.now() - startMs) / 1000, ...percentiles(timesMs) };
}

export const rateOf = (units, { seconds, p50Ms, p99Ms }) => ({ value: units / seconds, unit: '/s', p50Ms, p99Ms });

export async function timed(work) {
  const startMs = performance.now();
  const answer = await work();
  return { answer, elapsedMs: performance.now() - startMs };
}

export const QUERY_RUNS = 7;

/** `prepare(run)` gives the function to time. The figure is the median of the runs, with the first beside it. */
export async function timeQuery(prepare) {
  const runs = [];
  for (const run of range(QUERY_RUNS)) runs.push(await timed(prepare(run)));
  const timesMs = runs.map(({ elapsedMs }) => elapsedMs);
  return {
    figure: { value: median(timesMs), unit: 'ms', firstMs: timesMs[0] },
    answers: runs.map(({ answer }) => answer),
  };
}
