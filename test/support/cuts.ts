import { Random, range } from './random.js';

/** About `count` steps from all through a run, each with its number. `CUTS` replaces the count, and `CUTS=all` takes every step. */
export function sampleOf(steps, count: number, seed: number) {
  const cuts = process.env.CUTS === 'all' ? Number.POSITIVE_INFINITY : Number(process.env.CUTS ?? count);
  const stride = Math.max(1, Math.ceil(steps.length / cuts));
  const random = new Random(seed);
  return range(Math.floor(steps.length / stride)).map((run) => {
    const index = run * stride + random.below(stride);
    return { index, ...steps[index] };
  });
}
