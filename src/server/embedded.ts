/**
 * A database in this process. It holds the lock of its folder as a server does, and opens no port: a connection is a
 * stream in memory that speaks the line protocol. Whoever can open the files may do anything, so no token is needed.
 */
import { type Duplex, duplexPair } from 'node:stream';
import { nodeThreads } from '../engine/threads/node-threads.js';
import { loadSettings, settingsFrom } from './load-settings.js';
import { assemble } from './server.js';

/** These are for a server that others reach, or that runs for long. */
const OVERRIDES = { HTTP_PORT: '0', TLS_ENABLE: '0', DISABLE_LOCALHOST_TRUST: '0' };

export interface EmbeddedDatabase {
  /** Destroying the stream ends the connection, and rolls back its transaction. */
  connect(): Duplex;
  /** Finishes the requests in progress, writes a checkpoint, and frees the lock. */
  close(): Promise<void>;
}

/** The folder is made if it is missing. Without `settings`, they are read as a server reads them. */
export async function openEmbedded(
  root: string,
  workerEntry: URL,
  settings?: Readonly<Record<string, string | number>>,
): Promise<EmbeddedDatabase> {
  const fixed = { ...OVERRIDES, DB_ROOT: root };
  const loaded =
    settings === undefined
      ? loadSettings(fixed, process.env, process.cwd())
      : settingsFrom({ ...settings, ...fixed }, process.cwd());
  return assemble(loaded, { spawn: nodeThreads(workerEntry), echo() {} }, async ({ front, stop }) => ({
    connect() {
      const [near, far] = duplexPair();
      near.on('close', () => far.destroy());
      far.on('close', () => near.destroy());
      front.attach(far);
      return near;
    },
    close: () => stop(),
  }));
}
