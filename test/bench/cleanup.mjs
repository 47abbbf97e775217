// Leaves no server and no folder behind, even after a failure or an interrupt.
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';

const cleanups = new Set();

process.on('exit', () => {
  for (const cleanup of [...cleanups].reverse()) cleanup();
});

/** A process that dies of a signal skips its `exit` listeners. */
function exitOnSignals() {
  for (const signal of ['SIGINT', 'SIGTERM']) {
    if (process.listenerCount(signal) === 0) process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }
}

/** Returns a function that does the synchronous `work` at once. If nobody calls it, the end of the process does. */
export function atExit(work) {
  const cleanup = () => cleanups.delete(cleanup) && work();
  cleanups.add(cleanup);
  return cleanup;
}

/** Anyone may write to it, since PostgreSQL runs as a user of its own. */
export function scratchFolder() {
  exitOnSignals();
  const path = mkdtempSync(join(tmpdir(), 'shardwell-bench-'));
  chmodSync(path, 0o777);
  return { path, remove: atExit(() => rmSync(path, { recursive: true, force: true, maxRetries: 5 })) };
}

export async function withScratchFolder(work) {
  const { path, remove } = scratchFolder();
  try {
    return await work(path);
  } finally {
    remove();
  }
}
