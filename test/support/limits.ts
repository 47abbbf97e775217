import { readFileSync } from 'node:fs';
import { range } from './random.js';

/** Set by `npm run limits`. */
export const RUNS_SLOW_LIMITS = process.env.SLOW_LIMITS === '1';

/** What a server may take, unless its case says otherwise. */
export const MAX_PEAK_MB = Number(process.env.MAX_PEAK_MB ?? 1500);

export const names = (count: number, prefix = 'f') => range(count).map((place) => `${prefix}${place}`);

/** The most memory that a process has had so far. Only Linux tells. */
export function peakMegabytes(pid: number | undefined): number {
  return Math.round(Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024);
}
