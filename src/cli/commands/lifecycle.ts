/** `start`, `stop` and `status`. Each returns its exit code. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Failure, fromFailure, ShardwellError } from '../../base/errors.js';
import { holderOf, lockPath, pidFilePath, pidOfHolder } from '../../server/root-lock.js';
import type { Invocation } from '../command.js';
import { serverSettingsOf } from './server-settings.js';

/** The server drains for up to 30 s, and then writes its last checkpoint. */
const STOP_WAIT_MS = 90_000;
const POLL_MS = 20;

export type StartReport = { readonly port: number } | { readonly failure: Failure };

/** Returns only when the server is listening, or with the reason why it is not. */
export async function start(invocation: Invocation): Promise<number> {
  const { name } = invocation.program;
  const { settings } = serverSettingsOf(invocation);
  const child = fork(process.argv[1], ['server', ...invocation.words], {
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  const [outcome]: (StartReport | undefined)[] = await Promise.race([
    once(child, 'message'),
    once(child, 'disconnect'),
  ]);
  if (child.connected) {
    child.disconnect();
  }
  child.unref();
  if (outcome === undefined) {
    throw new ShardwellError('unavailable', 'The server ended while starting', `See the log in ${settings.LOG_DIR}.`);
  }
  if ('failure' in outcome) {
    throw fromFailure(outcome.failure);
  }
  console.log(`${name} started (pid ${child.pid}, port ${outcome.port})`);
  return 0;
}

export async function stop(invocation: Invocation): Promise<number> {
  const { name } = invocation.program;
  const { DB_ROOT } = serverSettingsOf(invocation).settings;
  const holder = holderOf(DB_ROOT);
  if (holder === undefined) throw new ShardwellError('unavailable', `No server is running on ${DB_ROOT}`);
  const pid = pidOfHolder(DB_ROOT);
  if (pid === undefined) {
    throw new ShardwellError(
      'unavailable',
      `The server on ${DB_ROOT} cannot be signalled from here: it is another user's, or in another pid namespace`,
      'Stop it where it was started, such as in its container.',
    );
  }
  console.log(`Stopping ${name} (pid ${pid}, port ${holder.port ?? 'not known'})...`);
  process.kill(pid, 'SIGTERM');
  // A supervisor may start the next server at once.
  const isRunning = (): boolean => holderOf(DB_ROOT) !== undefined && pidOfHolder(DB_ROOT) === pid;
  for (const deadline = Date.now() + STOP_WAIT_MS; isRunning(); await sleep(POLL_MS)) {
    if (Date.now() > deadline) {
      throw new ShardwellError('unavailable', `The server (pid ${pid}) is still stopping`);
    }
  }
  console.log('Server stopped.');
  return 0;
}

export function status(invocation: Invocation): number {
  const { DB_ROOT, LOG_DIR } = serverSettingsOf(invocation).settings;
  const holder = holderOf(DB_ROOT);
  if (holder === undefined) {
    console.log(existsSync(pidFilePath(LOG_DIR)) ? 'stopped (stale pid file)' : 'stopped');
    return 1;
  }
  const pid = pidOfHolder(DB_ROOT) ?? 'not visible';
  if (holder.port === undefined && existsSync(lockPath(DB_ROOT))) {
    console.log(`not listening yet (pid=${pid})`);
    return 1;
  }
  console.log(`running (pid=${pid}, port=${holder.port ?? 'not known'})`);
  return 0;
}
