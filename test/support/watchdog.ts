/** Under `npm run limits`, a server that outgrows its memory or its case's time is killed, and the case fails. */
import type { ChildProcess } from 'node:child_process';
import { MAX_PEAK_MB, peakMegabytes, RUNS_SLOW_LIMITS } from './limits.js';

const MAX_CASE_MS = 1000 * Number(process.env.MAX_CASE_SECONDS ?? 240);
const CHECK_MS = 50;

const capsByPid = new Map<number | undefined, number>();
const breaches: string[] = [];
let caseStartMs = performance.now();

export function beginCase(): void {
  caseStartMs = performance.now();
}

export const takeBreaches = () => breaches.splice(0);

export function allowMegabytes(pid: number | undefined, megabytes: number): void {
  capsByPid.set(pid, megabytes);
}

export function watchServer(server: ChildProcess): void {
  if (!RUNS_SLOW_LIMITS) return;
  const timer = setInterval(() => {
    const breach = breachBy(server.pid);
    if (breach === undefined) return;
    breaches.push(breach);
    clearInterval(timer);
    server.kill('SIGKILL');
  }, CHECK_MS);
  server.once('exit', () => clearInterval(timer));
}

function breachBy(pid: number | undefined): string | undefined {
  if (performance.now() - caseStartMs > MAX_CASE_MS) return `the case took more than ${MAX_CASE_MS / 1000} s`;
  const [peak, cap] = [process.platform === 'linux' ? peakMegabytes(pid) : 0, capsByPid.get(pid) ?? MAX_PEAK_MB];
  return peak > cap ? `it took ${peak} MB, and may take ${cap}` : undefined;
}
