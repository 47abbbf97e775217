/** Where a server is, and how to reach it. */
import { ShardwellError } from '../../base/errors.js';

export interface CallOptions {
  readonly signal?: AbortSignal | undefined;
  /** Replaces that of the database. */
  readonly timeoutMs?: number | undefined;
}

export interface DatabaseOptions {
  /** The tenant that calls go to. Without it, `default`. */
  readonly database?: string | undefined;
  /** How long each call may take. Without it, only the server's TIMEOUT applies. */
  readonly timeoutMs?: number | undefined;
}

export interface TlsSettings {
  /** PEM certificates to trust, in place of the built-in authorities. */
  readonly ca?: string | Uint8Array | undefined;
  /** The name that the certificate must bear. Without it, the host. */
  readonly serverName?: string | undefined;
  readonly skipVerify?: boolean | undefined;
}

export interface ConnectOptions extends DatabaseOptions {
  readonly host?: string | undefined;
  readonly port?: number | undefined;
  readonly token?: string | undefined;
  readonly user?: string | undefined;
  readonly password?: string | undefined;
  readonly tls?: boolean | TlsSettings | undefined;
  /** How long calls wait for a server that has gone. Without it, 10 seconds. */
  readonly reconnectMs?: number | undefined;
}

export const CALL_OPTIONS: readonly string[] = ['signal', 'timeoutMs'];
const CONNECT_OPTIONS = ['host', 'port', 'token', 'user', 'password', 'tls', 'database', 'timeoutMs', 'reconnectMs'];
const IS_TLS_BY_SCHEME = new Map([
  ['shardwell:', false],
  ['tcp:', false],
  ['shardwells:', true],
  ['tls:', true],
]);
/** The runtime's timers go no further. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1000;

export function badOption(message: string, hint?: string): ShardwellError {
  return new ShardwellError('invalid_setting', message, hint);
}

/** A misspelt `if` or `tls` must not pass as absent. */
export function checkNames(options: object, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) throw badOption('Options must be an object');
  for (const name in options) {
    if (!known.includes(name))
      throw badOption(`There is no option "${name}" here`, `The options are: ${known.join(', ')}.`);
  }
}

export function checkWhole(name: string, value: number | undefined, lowest: number, highest = MAX_TIMEOUT_MS): void {
  if (value === undefined || (Number.isInteger(value) && value >= lowest && value <= highest)) return;
  throw badOption(`${name} must be a whole number from ${lowest} to ${highest}, got ${value}`);
}

/** No message quotes the value, which may be a secret. */
export function checkText(name: string, value: unknown): void {
  if (value !== undefined && typeof value !== 'string') throw badOption(`${name} must be a string`);
}

export function checkLimits({ signal, timeoutMs }: CallOptions): void {
  checkWhole('timeoutMs', timeoutMs, 1);
  if (signal === undefined || typeof signal?.addEventListener === 'function') return;
  throw badOption('signal must be an AbortSignal', 'Of an AbortController, give its signal.');
}

/** What `more` sets wins over the URL, but cannot turn its TLS off. */
export function connectOptionsOf(target: string | URL | ConnectOptions, more: ConnectOptions): ConnectOptions {
  const base = typeof target === 'string' || target instanceof URL ? parseUrl(String(target)) : target;
  for (const given of [base, more]) checkNames(given, CONNECT_OPTIONS);
  const options = { ...base, ...Object.fromEntries(Object.entries(more).filter(([, value]) => value !== undefined)) };
  const { port, tls, token, user, password, timeoutMs, reconnectMs } = options;
  for (const name of ['host', 'token', 'user', 'password', 'database'] as const) checkText(name, options[name]);
  checkWhole('port', port, 1, 65_535);
  checkWhole('timeoutMs', timeoutMs, 1);
  checkWhole('reconnectMs', reconnectMs, 0);
  if (tls && tls !== true) checkTls(tls);
  if (base.tls && !tls) throw badOption('The URL asks for TLS, and the options for none');
  if ((user === undefined) !== (password === undefined)) throw badOption('Give both a user and a password');
  if (token !== undefined && user !== undefined) throw badOption('Give a token or a user, not both');
  return options;
}

function checkTls(tls: TlsSettings): void {
  checkNames(tls, ['ca', 'serverName', 'skipVerify']);
  const { ca, serverName, skipVerify = false } = tls;
  if (!(ca instanceof Uint8Array)) checkText('tls.ca', ca);
  checkText('tls.serverName', serverName);
  // The text "false", as from the environment, would turn the check off.
  if (typeof skipVerify !== 'boolean') throw badOption('tls.skipVerify must be true or false');
}

/** No message quotes the URL, which may hold a secret. */
function parseUrl(text: string): ConnectOptions {
  const refusal = badOption(
    'The URL of the server is not valid',
    'Write shardwell://[user:password@]host[:port][/database][?token=...], or shardwells:// for TLS.',
  );
  try {
    const url = new URL(text.includes('://') ? text : `shardwell://${text}`);
    const [tls, path] = [IS_TLS_BY_SCHEME.get(url.protocol), url.pathname.replace(/^\/|\/$/g, '')];
    const isPlain =
      url.hash === '' && !path.includes('/') && [...url.searchParams.keys()].every((name) => name === 'token');
    if (tls === undefined || url.hostname === '' || !isPlain) throw refusal;
    const part = (escaped: string): string | undefined => decodeURIComponent(escaped) || undefined;
    return {
      host: url.hostname.replace(/^\[(.*)\]$/, '$1'),
      port: url.port === '' ? undefined : Number(url.port),
      database: part(path),
      user: part(url.username),
      password: part(url.password),
      // In a token, + is no space.
      token: part(/token=([^&]*)/.exec(url.search)?.[1] ?? ''),
      tls,
    };
  } catch {
    throw refusal;
  }
}
