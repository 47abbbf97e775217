/** Signals and time limits. */
import { ShardwellError } from '../../base/errors.js';
import type { CallOptions } from './options.js';

/** The server's own refusal, which says for certain that nothing was written, has this long to arrive. */
const GRACE_MS = 250;

/** A signal gets one listener for all its calls: the runtime warns at eleven, and searches them all to add one. */
const watchersBySignal = new WeakMap<AbortSignal, Set<() => void>>();

function watchSignal(signal: AbortSignal, watcher: () => void): () => void {
  const watchers = watchersBySignal.get(signal) ?? new Set();
  if (watchers.size === 0) {
    watchersBySignal.set(signal, watchers);
    signal.addEventListener('abort', tellWatchers);
  }
  watchers.add(watcher);
  return () => {
    watchers.delete(watcher);
    if (watchers.size === 0) signal.removeEventListener('abort', tellWatchers);
  };
}

function tellWatchers(this: AbortSignal): void {
  for (const watcher of watchersBySignal.get(this) ?? []) watcher();
}

/** Returns what ends the watch. Throws if the signal is aborted already. */
export function watchLimits({ signal, timeoutMs }: CallOptions, giveUp: (error: ShardwellError) => void): () => void {
  if (signal?.aborted) throw cancelled(signal);
  const expire = (): void => giveUp(new ShardwellError('query_timeout', `No reply came within ${timeoutMs} ms`));
  const stopWatching = signal && watchSignal(signal, () => giveUp(cancelled(signal)));
  const timer = timeoutMs === undefined ? undefined : setTimeout(expire, timeoutMs + GRACE_MS);
  return () => {
    clearTimeout(timer);
    stopWatching?.();
  };
}

/** For a wait that is no request. */
export function within<Result>(options: CallOptions, awaited: Promise<Result>): Promise<Result> {
  let stopWatching = (): void => {};
  return new Promise<Result>((resolve, reject) => {
    awaited.then(resolve, reject);
    stopWatching = watchLimits(options, reject);
  }).finally(() => stopWatching());
}

/** A page holds thousands of items, and a signal should not have to wait for its end. */
export function* untilAborted<Item>(items: Iterable<Item>, signal: AbortSignal | undefined): Generator<Item> {
  for (const item of items) {
    if (signal?.aborted) throw cancelled(signal);
    yield item;
  }
}

function cancelled(signal: AbortSignal): ShardwellError {
  return Object.assign(new ShardwellError('cancelled', 'The call was cancelled'), { cause: signal.reason });
}
