import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { launch } from '../cli/support.js';
import { onCleanup, PROJECT, unusedPort } from '../support/servers.js';
import { PATH } from './programs.js';

export const PATIENTLY = { timeout: 30_000, interval: 100 };

export const textOf = (...path: string[]) => readFileSync(join(...path), 'utf8');

/** The ports that the shipped settings give the server. The other files must agree with them. */
export const SHIPPED_PORTS = Object.fromEntries(
  [...textOf(PROJECT, 'deploy/db.env').matchAll(/^(\w*PORT)=(.+)$/gm)].map(([, key, port]) => [key, port]),
);

/** Replaces each key of `changes`, which must be there. */
export function edited(text: string, changes: Record<string, string>) {
  return Object.entries(changes).reduce((result, [before, after]) => {
    expect(result).toContain(before);
    return result.replaceAll(before, after);
  }, text);
}

export async function freePorts(count: number) {
  const ports = new Set<number>();
  while (ports.size < count) ports.add(await unusedPort());
  return [...ports];
}

export function run(file: string, args: string[], { cwd = PROJECT, env = {}, input = '' } = {}) {
  const { child, ended } = launch(file, args, cwd, { PATH, ...env });
  child.stdin.end(input);
  return ended;
}

export async function succeed(...command: Parameters<typeof run>) {
  const result = await run(...command);
  expect(result.code, result.stdout + result.stderr).toBe(0);
  return result;
}

/** Runs until it is stopped, or the test file ends. */
export function daemon(file: string, args: string[], cwd: string, env = {}) {
  const { child, ended } = launch(file, args, cwd, { PATH, ...env });
  const stop = (signal: NodeJS.Signals = 'SIGTERM') => {
    child.kill(signal);
    return ended;
  };
  onCleanup(() => stop('SIGKILL'));
  const failure = ended.then(({ stderr }) => Promise.reject(new Error(`${file} ended: ${stderr}`)));
  failure.catch(() => {});
  /** Waits for `promise`, but fails with the program's own words if that ends first. */
  const whileRunning = (promise) => Promise.race([promise, failure]);
  return { pid: child.pid, stop, whileRunning };
}
