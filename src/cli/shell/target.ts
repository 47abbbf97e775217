/** What a shell talks to: a server, or an engine in this process. */
import { Connection, type Endpoint } from '../../client/connection.js';
import type { Invocation } from '../command.js';
import { connect } from '../endpoint.js';
import { usageError } from '../invocation.js';

const SERVER_FLAGS = ['--host', '--port', '--token', '--user', '--tls', '--tls-ca', '--db-root'];

export interface Target {
  /** Each call gives a new connection. */
  open(): Promise<Connection>;
  close(): Promise<void>;
}

/** Later connections reuse the first one's token, so a password is neither kept nor asked for again. */
export function serverTarget(openFirst: () => Promise<Connection>): Target {
  let endpoint: Endpoint | undefined;
  return {
    async open() {
      const connection = await (endpoint === undefined ? openFirst() : Connection.open(endpoint));
      endpoint = connection.endpoint;
      return connection;
    },
    async close() {},
  };
}

export async function targetOf(invocation: Invocation): Promise<Target> {
  const { flags, program } = invocation;
  const root = flags.get('--embedded');
  if (root === undefined) return serverTarget(() => connect(invocation));
  const conflicting = SERVER_FLAGS.find((name) => flags.has(name));
  if (conflicting !== undefined) throw usageError(invocation, `${conflicting} has no meaning with --embedded`);
  const { openEmbedded } = await import('../../server/embedded.js');
  const database = await openEmbedded(root, program.workerEntry);
  return { open: async () => Connection.over(database.connect(), root), close: database.close };
}

export function databaseOf(invocation: Invocation): string | undefined {
  const { flags } = invocation;
  if (flags.has('--db') && flags.has('--dir')) throw usageError(invocation, 'Give --db or --dir, not both');
  return flags.get('--db') ?? flags.get('--dir');
}
