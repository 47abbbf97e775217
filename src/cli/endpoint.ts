/** Works out which server a client command means, and how to reach it. */
import { existsSync, readFileSync } from 'node:fs';
import { ShardwellError, systemErrorCode, toFailure } from '../base/errors.js';
import { Connection, type Endpoint } from '../client/connection.js';
import type { TlsOptions } from '../client/tls.js';
import { type ClientSettings, loadClientSettings } from '../server/load-settings.js';
import { type Holder, holderOf, lockPath } from '../server/root-lock.js';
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
  const isElsewhere = host !== undefined || Boolean(Number(process.env.SHARDWELL_PORT));
  const isChosen = flags.has('--port') || (isElsewhere && !flags.has('--db-root'));
  const announced = isChosen ? undefined : serverOnRoot(invocation, settings);
  const address = announced?.address ?? settings.BIND;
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
    host: host ?? LOCAL_ADDRESSES.get(address) ?? address,
    port: announced?.port ?? settings.PORT,
    token: flags.get('--token') ?? (process.env.SHARDWELL_TOKEN || undefined),
    tls: secure ? tlsOptionsOf(settings, host ?? 'localhost') : undefined,
    advice: `The port comes from ${origin}. ${remedy}`,
  };
}

/**
 * A command that is meant for a DB_ROOT must reach that one's server or none: another may be listening on PORT.
 * Nothing, if no DB_ROOT is meant.
 */
function serverOnRoot({ program, flags }: Invocation, { DB_ROOT, rootOrigin }: ClientSettings): Holder | undefined {
  if (rootOrigin === undefined && !existsSync(lockPath(DB_ROOT))) return undefined;
  const fail = (problem: string, remedy = 'Give --port.'): ShardwellError =>
    new ShardwellError('connection_failed', problem, `DB_ROOT comes from ${rootOrigin ?? 'the default'}. ${remedy}`);
  let holder: Holder | undefined;
  try {
    holder = holderOf(DB_ROOT);
  } catch (error) {
    if (systemErrorCode(error) !== 'EACCES') throw error;
    // Other users of the machine go by the PORT that stands in the service's db.env beside DB_ROOT.
    if (!flags.has('--db-root') && !process.env.SHARDWELL_DB_ROOT) return undefined;
    throw fail(`Cannot find the server of ${DB_ROOT}: this user may not read that folder`);
  }
  if (holder === undefined) {
    throw fail(
      `No server is running on ${DB_ROOT}`,
      `Start it with \`${program.name} start\`, or give --host and --port.`,
    );
  }
  if (holder.port === undefined) {
    throw fail(`The server on ${DB_ROOT} has not announced a port`, 'Wait until it has started, or give --port.');
  }
  if (holder.isOnOtherNetwork) throw fail(`The server on ${DB_ROOT} listens in another network namespace`);
  return holder;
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
