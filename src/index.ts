/** The package: a database behind a socket, or in this process, with one API. */

import { fileURLToPath } from 'node:url';
import { fromFailure, toFailure } from './base/errors.js';
import { openDatabase, serverSource } from './client/api/database.js';
import {
  badOption,
  type ConnectOptions,
  checkNames,
  checkText,
  checkWhole,
  connectOptionsOf,
  type DatabaseOptions,
} from './client/api/options.js';
import type { Database } from './client/api/types.js';
import { Connection } from './client/connection.js';

export { type ErrorCode, ShardwellError } from './base/errors.js';
export type { CallOptions, ConnectOptions, DatabaseOptions, TlsSettings } from './client/api/options.js';
export type * from './client/api/row-types.js';
export { type Identifier, identifier } from './client/api/template.js';
export type * from './client/api/types.js';

export interface OpenOptions extends DatabaseOptions {
  /** By their keys in `db.env`, such as `{ CACHE_MB: 64 }`. That file and the environment are not read. */
  readonly settings?: Readonly<Record<string, string | number>> | undefined;
}

/** The URL is `shardwell://[user:password@]host[:port][/database][?token=...]`, or `shardwells://` for TLS. */
export async function connect(
  target: string | URL | ConnectOptions = {},
  options: ConnectOptions = {},
): Promise<Database> {
  const all = connectOptionsOf(target, options);
  return openDatabase(serverSource(all), all);
}

/** Runs the engine in this process, with no port. The folder is a DB_ROOT; it is made if need be, and locked. */
export async function open(folder: string | URL, options: OpenOptions = {}): Promise<Database> {
  checkNames(options, ['database', 'timeoutMs', 'settings']);
  checkWhole('timeoutMs', options.timeoutMs, 1);
  checkText('database', options.database);
  const root = pathOf(folder);
  const { openEmbedded } = await import('./server/embedded.js');
  // This file runs from the bundle, beside the worker's.
  const engine = await openEmbedded(root, new URL('./worker.js', import.meta.url), options.settings ?? {}).catch(
    rethrow,
  );
  const close = (): Promise<void> => engine.close().catch(rethrow);
  return openDatabase({ open: async () => Connection.over(engine.connect(), root), close, reconnectMs: 0 }, options);
}

/** An unset variable must not become a database in the working folder. */
function pathOf(folder: string | URL): string {
  if (typeof folder === 'string') return folder;
  try {
    return fileURLToPath(folder);
  } catch {
    throw badOption(`The folder must be a path or a file: URL, got ${String(folder)}`);
  }
}

function rethrow(error: unknown): never {
  throw fromFailure(toFailure(error));
}
