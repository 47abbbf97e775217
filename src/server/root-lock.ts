/**
 * Kernel locks say whether a server is using a DB_ROOT. The kernel frees them however their holder ends, so nothing
 * that a crash leaves behind can block a start. One is on the folder itself, which nobody takes for a leftover and
 * removes. The other is on `.shard-db.lock`, where other programs look. That file has these lines:
 *   pid | port | address | network namespace
 * The last three come once the holder listens.
 */
import {
  closeSync,
  constants,
  existsSync,
  ftruncateSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  type Stats,
  statSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { tryLock } from 'fs-native-extensions';
import { isOutOfRoom, ShardwellError, systemErrorCode } from '../base/errors.js';
import { tryFlock } from '../base/system-calls.js';
import { FILE_MODE, giveToOwnerOfFolder } from '../storage/disk/file-owners.js';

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
    if (!isOutOfRoom(error)) throw error;
  }
}

export interface Listening {
  readonly port: number;
  readonly address: string;
}

/** What the lock file says. A server that is still recovering has no port yet, and `check` never has one. */
export interface Holder {
  /** In the holder's own namespace: `pidOfHolder` gives one that can be signalled. */
  readonly pid: number | undefined;
  readonly port: number | undefined;
  readonly address: string | undefined;
  /** If so, as in a container, its port and address mean something else here. */
  readonly isOnOtherNetwork: boolean;
}

export function lockPath(root: string): string {
  return join(root, '.shard-db.lock');
}

export class RootLock {
  static async acquire(root: string): Promise<RootLock> {
    const descriptors: number[] = [];
    try {
      descriptors.push(openSync(root, 'r'));
      await takeLock(root, () => tryFlock(descriptors[0], false));
      descriptors.push(
        openSync(lockPath(root), constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, FILE_MODE),
      );
      giveToOwnerOfFolder(lockPath(root));
      await takeLock(root, () => tryLock(descriptors[1]));
    } catch (error) {
      for (const descriptor of descriptors) closeSync(descriptor);
      throw error;
    }
    const lock = new RootLock(descriptors[0], descriptors[1]);
    lock.announce(undefined);
    return lock;
  }

  private constructor(
    private readonly folder: number,
    private readonly file: number,
  ) {}

  announce(listening: Listening | undefined): void {
    const lines = listening === undefined ? [''] : [listening.port, listening.address, networkNamespace()];
    const text = `${[process.pid, ...lines].join('\n')}\n`;
    ifThereIsRoom(() => {
      writeSync(this.file, text, 0);
      ftruncateSync(this.file, text.length);
    });
  }

  release(): void {
    ftruncateSync(this.file, 0);
    closeSync(this.file);
    closeSync(this.folder);
  }
}

async function takeLock(root: string, attempt: () => boolean): Promise<void> {
  for (let attempts = 1; !attempt(); attempts++) {
    if (attempts === ATTEMPTS) {
      const pid = pidOfHolder(root);
      const message = `${root} is in use: a server is already running${pid === undefined ? '' : ` (pid ${pid})`}`;
      throw new ShardwellError('root_locked', message);
    }
    await sleep(RETRY_MS);
  }
}

/** Nothing, if no process holds the lock. */
export function holderOf(root: string): Holder | undefined {
  const isFileLocked = isLocked(lockPath(root), (descriptor) => tryLock(descriptor, { shared: true }));
  if (!isFileLocked && !isLocked(root, (descriptor) => tryFlock(descriptor, true))) return undefined;
  const [pid, port, address, network] = isFileLocked ? readFileSync(lockPath(root), 'utf8').split('\n') : [];
  const numberOf = (line = ''): number | undefined => (/^[1-9]\d*$/.test(line) ? Number(line) : undefined);
  const isOnOtherNetwork = Boolean(network) && network !== networkNamespace();
  return { pid: numberOf(pid), port: numberOf(port), address: address || undefined, isOnOtherNetwork };
}

function isLocked(path: string, tryShared: (descriptor: number) => boolean): boolean {
  if (statSync(path, { throwIfNoEntry: false }) === undefined) return false;
  const descriptor = openSync(path, 'r');
  try {
    return !tryShared(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/**
 * The process that holds a lock, as this one numbers it; nothing if it cannot be seen from here. The lock file's pid is
 * only where the search begins: in another namespace, the same number is another process.
 */
export function pidOfHolder(root: string): number | undefined {
  // A /proc that was mounted in another namespace has that one's numbers.
  if (unlessHidden(() => readlinkSync('/proc/self')) !== String(process.pid)) return undefined;
  const locks = [root, lockPath(root)].filter(existsSync).map((path) => statSync(path));
  const pids = [holderOf(root)?.pid ?? 0, ...readdirSync('/proc').map(Number)].filter((pid) => pid > 0);
  return pids.find((pid) => holdsAny(pid, locks));
}

function holdsAny(pid: number, locks: readonly Stats[]): boolean {
  const isLock = (descriptor: string): boolean =>
    /^lock:.* WRITE /m.test(readFileSync(`/proc/${pid}/fdinfo/${descriptor}`, 'utf8')) &&
    locks.some(({ dev, ino }) => {
      const opened = statSync(`/proc/${pid}/fd/${descriptor}`);
      return opened.dev === dev && opened.ino === ino;
    });
  const descriptors = unlessHidden(() => readdirSync(`/proc/${pid}/fd`)) ?? [];
  return descriptors.some((descriptor) => unlessHidden(() => isLock(descriptor)));
}

function networkNamespace(): string {
  return unlessHidden(() => readlinkSync('/proc/self/ns/net')) ?? '';
}

/** What /proc shows can vanish at any time, or be another user's. */
function unlessHidden<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (systemErrorCode(error) === undefined) throw error;
    return undefined;
  }
}
