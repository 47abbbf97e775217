/** All that the engine takes from the outside world. With a simulated host it runs on one thread, from a seed. */
import { randomFillSync } from 'node:crypto';
import type { Disk } from './disk/disk.js';
import { nodeDisk } from './disk/node-disk.js';

export interface Clock {
  /** Milliseconds since the epoch. */
  now(): number;
  /** Milliseconds from an arbitrary start that never go back. */
  elapsed(): number;
  /** Runs the action after the events that are waiting now. */
  defer(action: () => void): void;
  /** Returns a function that cancels the timer. */
  after(delayMs: number, action: () => void): () => void;
}

/** `audit` and `slow` lines have files of their own. */
export type LogLevel = 'error' | 'warn' | 'info' | 'debug' | 'audit' | 'slow';

export type Log = (level: LogLevel, message: string) => void;

export interface Host {
  readonly disk: Disk;
  readonly clock: Clock;
  readonly log: Log;
  randomBytes(count: number): Buffer;
}

const nodeClock: Clock = {
  now: Date.now,
  elapsed: () => performance.now(),
  defer: (action) => void setImmediate(action),
  after(delayMs, action) {
    const timer = setTimeout(action, delayMs);
    return () => clearTimeout(timer);
  },
};

export function nodeHost(log: Log, disk = nodeDisk): Host {
  return { disk, clock: nodeClock, log, randomBytes: (count) => randomFillSync(Buffer.allocUnsafe(count)) };
}
