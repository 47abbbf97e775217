/** Works out which server a client command means, and how to reach it. */
import { readFileSync } from 'node:fs';
import { Connection, type Endpoint } from '../client/connection.js';
import type { TlsOptions } from '../client/tls.js';
import { type ClientSettings, loadClientSettings } from '../server/load-settings.js';
import { lockPath, parseHolder } from '../server/lock-file.js';
import { ShardwellError, toFailure } from '../values/errors.js';
import type { Invocation } from './command.js';

const LOCAL_ADDRESSES = new Map([
  ['0.0.0.0', '127.0.0.1'],
  ['::', '::1'],
]);

/** A command that connects again does not ask again. */
const passwords = new WeakMap<Invocation, string>();

export async function withConnection<Result>(
  invocation: Invocation,
  use: (connection: Connection) => Promise<Result>,
): Promise<Result> {
  const connection = await connect(invocation);
  try {
    return await use(connection);
  } finally {
    connection.close();
  }
}

/** Logged in, if there is a `--user`. */
export async function connect(invocation: Invocation): Promise<Connection> {
  const user = invocation.flags.get('--user');
  if (user !== undefined && invocation.flags.has('--token')) {
    throw new ShardwellError('invalid_setting', 'Give --user or --token, not both');
  }
  const connection = await Connection.open(endpointOf(invocation));
  if (user === undefined) return connection;
  try {
    const password = passwords.get(invocation) ?? (await (await import('./password.js')).passwordOf(user));
    passwords.set(invocation, password);
    await connection.logIn(user, password);
    return connection;
  } catch (error) {
    connection.close();
    throw error;
  }
}

export function clientSettingsOf(invocation: Invocation): ClientSettings {
  return loadClientSettings(invocation.settings, process.env, process.cwd());
}

function endpointOf(invocation: Invocation): Endpoint {
  const { flags, program } = invocation;
  const settings = clientSettingsOf(invocation);
  const host = flags.get('--host');
  // A server on this DB_ROOT knows its port best: it may have been given one by a flag, or by the system.
  const isChosen = host !== undefined || flags.has('--port') || Boolean(Number(process.env.SHARDWELL_PORT));
  const announced = isChosen ? undefined : announcedPort(settings.DB_ROOT);
  const origin = announced === undefined ? settings.portOrigin : lockPath(settings.DB_ROOT);
  const remedy =
    host === undefined
      ? `Start the server with \`${program.name} start\`, or give --host and --port.`
      : 'Check --host and --port, and that the server is running with a BIND that this machine can reach.';
  const secure = flags.has('--tls') || settings.TLS_ENABLE;
  if (!secure && flags.has('--tls-ca') && !flags.has('--from-tls')) {
    throw new ShardwellError('invalid_setting', '--tls-ca has no effect without --tls');
  }
  return {
    host: host ?? LOCAL_ADDRESSES.get(settings.BIND) ?? settings.BIND,
    port: announced ?? settings.PORT,
    token: flags.get('--token') ?? (process.env.SHARDWELL_TOKEN || undefined),
    tls: secure ? tlsOptionsOf(settings, host ?? 'localhost') : undefined,
    advice: `The port comes from ${origin}. ${remedy}`,
  };
}

/** Testing the lock itself takes a native addon, which is slow to load; a living pid is evidence enough here. */
function announcedPort(root: string): number | undefined {
  try {
    const { pid, port } = parseHolder(readFileSync(lockPath(root), 'utf8'));
    return pid !== undefined && process.kill(pid, 0) ? port : undefined;
  } catch {
    // No server has run here, it has ended, or this user may not read its folder.
    return undefined;
  }
}

export function tlsOptionsOf({ TLS_CA, TLS_SERVER_NAME, TLS_SKIP_VERIFY }: ClientSettings, host: string): TlsOptions {
  return {
    serverName: TLS_SERVER_NAME ?? host,
    authorities: TLS_CA === undefined ? undefined : readAuthorities(TLS_CA),
    skipVerify: TLS_SKIP_VERIFY,
  };
}

function readAuthorities(path: string): Buffer {
  try {
    const pem = readFileSync(path);
    if (!pem.includes('CERTIFICATE-----')) {
      throw new Error('it holds no PEM certificate');
    }
    return pem;
  } catch (error) {
    throw new ShardwellError('invalid_setting', `Cannot use TLS_CA, ${path}: ${toFailure(error).message}`);
  }
}
