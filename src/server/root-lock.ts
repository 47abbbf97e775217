/**
 * A kernel lock on a file in DB_ROOT says whether a server is using it. The kernel frees the lock however its holder
 * ends, so nothing that a crash leaves behind can block a start, or make `stop` signal some other process.
 */
import { closeSync, constants, existsSync, ftruncateSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { tryLock } from 'fs-native-extensions';
import { FILE_MODE } from '../storage/node-disk.js';
import { isDiskFull, ShardwellError } from '../values/errors.js';
import { type Holder, lockPath, parseHolder } from './lock-file.js';

/** `status` holds the lock for an instant to test it, so one refusal proves nothing. */
const ATTEMPTS = 5;
const RETRY_MS = 20;

export function pidFilePath(logFolder: string): string {
  return join(logFolder, 'shard-db.pid');
}

/** For a note to other programs, which must not keep a server on a full disk from serving reads. */
export function ifThereIsRoom(write: () => void): void {
  try {
    write();
  } catch (error) {
    if (!isDiskFull(error)) throw error;
  }
}

export class RootLock {
  static async acquire(root: string): Promise<RootLock> {
    const descriptor = openSync(lockPath(root), constants.O_RDWR | constants.O_CREAT, FILE_MODE);
    for (let attempt = 1; !tryLock(descriptor); attempt++) {
      if (attempt === ATTEMPTS) {
        closeSync(descriptor);
        const pid = holderOf(root)?.pid;
        throw new ShardwellError(
          'root_locked',
          `${root} is in use: a server is already running${pid === undefined ? '' : ` (pid ${pid})`}`,
        );
      }
      await sleep(RETRY_MS);
    }
    const lock = new RootLock(descriptor);
    lock.announce(undefined);
    return lock;
  }

  private constructor(private readonly descriptor: number) {}

  announce(port: number | undefined): void {
    const text = `${process.pid}\n${port ?? ''}\n`;
    ifThereIsRoom(() => {
      writeSync(this.descriptor, text, 0);
      ftruncateSync(this.descriptor, text.length);
    });
  }

  release(): void {
    ftruncateSync(this.descriptor, 0);
    closeSync(this.descriptor);
  }
}

/** Nothing, if no process holds the lock. */
export function holderOf(root: string): Holder | undefined {
  if (!existsSync(lockPath(root))) {
    return undefined;
  }
  const descriptor = openSync(lockPath(root), 'r');
  try {
    return tryLock(descriptor, { shared: true }) ? undefined : parseHolder(readFileSync(descriptor, 'utf8'));
  } finally {
    closeSync(descriptor);
  }
}
