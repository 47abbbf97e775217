/** The table of settings. Loading, flags and help all read it. */

import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { DURATION_RULE, parseDuration } from '../base/text/duration.js';

const DEFAULT_ZSTD_LEVEL = 3;

export interface Setting<Value> {
  readonly fallback: string;
  readonly meaning: string;
  /** What a valid value is, to finish the sentence "KEY must be ...". */
  readonly expected: string;
  /** `folder` is where a relative path starts. Returns nothing for a bad value. */
  parse(text: string, folder: string): Value | undefined;
}

function integer(fallback: number, lowest: number, highest: number, meaning: string): Setting<number> {
  const parse = (text: string): number | undefined =>
    /^\d+$/.test(text) && Number(text) >= lowest && Number(text) <= highest ? Number(text) : undefined;
  return { fallback: String(fallback), meaning, expected: `a whole number from ${lowest} to ${highest}`, parse };
}

function choice<Word extends string>(words: readonly Word[], meaning: string): Setting<Word> {
  const parse = (text: string): Word | undefined => words.find((word) => word === text.toLowerCase());
  return { fallback: words[0], meaning, expected: `one of ${words.join(', ')}`, parse };
}

function path(fallback: string, meaning: string): Setting<string> {
  const parse = (text: string, folder: string): string | undefined =>
    text === '' || /^~|\$|\0/.test(text) ? undefined : resolve(folder, text);
  return { fallback, meaning, expected: 'a path written out in full or relative, without ~ or $ variables', parse };
}

function duration(fallback: string, meaning: string): Setting<number> {
  return { fallback, meaning, expected: DURATION_RULE, parse: parseDuration };
}

/** The empty text is "none". */
function optionalPath(meaning: string): Setting<string> {
  const setting = path('', meaning);
  return { ...setting, parse: (text, folder) => (text === '' ? '' : setting.parse(text, folder)) };
}

function pathOrOff(meaning: string): Setting<string> {
  const setting = optionalPath(meaning);
  return {
    ...setting,
    fallback: 'off',
    parse: (text, folder) => setting.parse(/^(off|none|0)$/i.test(text) ? '' : text, folder),
  };
}

function parseCompression(text: string): { method: 'none' | 'lz4' | 'zstd'; level: number } | undefined {
  if (/^(none|off|0|)$/i.test(text)) return { method: 'none', level: 0 };
  if (/^lz4$/i.test(text)) return { method: 'lz4', level: 0 };
  const zstd = /^zstd(?::([1-9]|1\d|2[0-2]))?$/i.exec(text);
  return zstd === null ? undefined : { method: 'zstd', level: Number(zstd[1] ?? DEFAULT_ZSTD_LEVEL) };
}

function optionalPort(fallback: string, meaning: string): Setting<number> {
  const setting = integer(0, 0, 65535, meaning);
  return {
    ...setting,
    fallback,
    parse: (text, folder) => setting.parse(/^(off|none|)$/i.test(text) ? '0' : text, folder),
  };
}

function portOrSocket(meaning: string): Setting<number | string> {
  const [port, socket] = [optionalPort('off', meaning), path('', meaning)];
  return {
    ...port,
    expected: `${port.expected}, or a path with a / in it`,
    parse: (text, folder) => (text.includes('/') ? socket.parse(text, folder) : port.parse(text, folder)),
  };
}

function list(
  fallback: string,
  meaning: string,
  expected: string,
  isValid: (item: string) => boolean,
): Setting<string[]> {
  const parse = (text: string): string[] | undefined => {
    const items = text
      .toLowerCase()
      .split(/[\s,]+/)
      .filter((item) => item !== '');
    return items.every(isValid) ? items : undefined;
  };
  return { fallback, meaning, expected: `${expected}, with commas between them`, parse };
}

function isRange(text: string): boolean {
  const [, address = '', prefix = '0'] = /^([^/%]+)(?:\/(0|[1-9]\d{0,2}))?$/.exec(text) ?? [];
  return text === 'loopback' || (isIP(address) !== 0 && Number(prefix) <= (isIP(address) === 4 ? 32 : 128));
}

export const SETTINGS = {
  DB_ROOT: path('./db', 'Folder of all data; created on start'),
  BIND: {
    fallback: '127.0.0.1',
    meaning: 'Address to listen on',
    expected: 'an IP address, such as 127.0.0.1, 0.0.0.0 or ::',
    parse: (text: string): string | undefined => (isIP(text) !== 0 || text === 'localhost' ? text : undefined),
  },
  PORT: integer(9199, 0, 65535, 'TCP port; 0 lets the system pick one'),
  HTTP_PORT: optionalPort('PORT + 1000', 'Port of /query, /metrics, /health and /ready; 0 is off'),
  HTTP_HOSTS: list(
    '',
    'Names that HTTP clients may call this server by, beside its addresses and localhost',
    'host names',
    (name) => /^[\w.-]+$/.test(name),
  ),
  PROXY_PORT: portOrSocket('Port, or path of a Unix socket, for a proxy that speaks the PROXY protocol'),
  PROXY_FROM: list('loopback', 'Who may connect to PROXY_PORT by TCP', 'addresses, CIDR ranges or loopback', isRange),
  TLS_ENABLE: integer(0, 0, 1, '1 serves PORT and HTTP_PORT over TLS 1.3, and makes client commands use it'),
  TLS_CERT: optionalPath("PEM file of the server's certificate, and any intermediate ones"),
  TLS_KEY: optionalPath('PEM file of its private key'),
  SYNC: choice(['group', 'immediate', 'none'], 'When a write is acknowledged: group, immediate or none'),
  WORKERS: integer(0, 0, 256, 'Worker threads; 0 is one per core, up to 16'),
  WARM_UP: integer(1, 0, 1, '0 saves the seconds of idle-time work after a start that make the first requests fast'),
  BUSY_POLL_US: integer(500, 0, 100_000, 'Microseconds to keep polling after closely spaced requests; 0 is none'),
  CACHE_MB: integer(512, 1, 524_288, 'Memory for all caches together'),
  FCACHE_MAX: integer(4096, 8, 4_194_304, 'Scales CACHE_MB if that is not set: 4096 is 512 MB'),
  QUERY_BUFFER_MB: integer(500, 1, 1_048_576, 'Memory that one request may hold; 900 is the most that is used'),
  MAX_REQUEST_SIZE: integer(33_554_432, 1024, 2 ** 29, 'Most bytes in a request line, with its line break'),
  MAX_CONNECTIONS: integer(10_000, 1, 1_000_000, 'Most open connections; fewer if the limit on open files is low'),
  MAX_BUFFERED_MB: integer(1024, 1, 1_048_576, 'Memory for large requests and unsent replies, of all connections'),
  REQUEST_TIMEOUT: integer(30, 1, 86_400, 'Seconds that a half-sent request may stay silent'),
  GLOBAL_LIMIT: integer(100_000, 1, 2 ** 31, 'Rows in a reply when the request sets no limit'),
  TIMEOUT: integer(30, 0, 2_000_000, 'Seconds that a query may run; 0 is no limit'),
  TRANSACTION_TIMEOUT: integer(600, 0, 2_000_000, 'Seconds that a transaction may stay open; 0 is no limit'),
  TRANSACTION_IDLE_TIMEOUT: integer(
    60,
    0,
    2_000_000,
    'Seconds that a transaction may go without a request; 0 is no limit',
  ),
  SLOW_QUERY_MS: integer(500, 0, 600_000, 'A request that takes this long counts as slow; 0 counts none'),
  HISTORY_RETAIN: duration('1h', 'How long compaction keeps replaced and deleted versions'),
  COMPRESSION: {
    fallback: 'none',
    meaning: 'How records are compressed on disk: none, lz4, zstd or zstd:N',
    expected: 'none, lz4, zstd, or zstd:N with N from 1 to 22',
    parse: parseCompression,
  },
  COMPRESSION_MIN_BYTES: integer(512, 0, 2 ** 30, 'Smaller records are not compressed'),
  ENCRYPTION_KEY_FILE: pathOrOff('File of the 256-bit key that encrypts DB_ROOT'),
  ENCRYPTION_PASSWORD_FILE: pathOrOff('File of the password that encrypts DB_ROOT'),
  DISABLE_LOCALHOST_TRUST: integer(0, 0, 1, "1 makes the server's own user and root need a token too"),
  LOG_DIR: path('<DB_ROOT>/logs', 'Folder of the logs and the pid file'),
  LOG_LEVEL: integer(3, 0, 4, '0 off, 1 errors, 2 warnings, 3 information, 4 debugging'),
  LOG_RETAIN_DAYS: integer(7, 0, 36_500, 'Days to keep log files; 0 keeps them all'),
};

export type SettingKey = keyof typeof SETTINGS;
export type Settings = { readonly [Key in SettingKey]: NonNullable<ReturnType<(typeof SETTINGS)[Key]['parse']>> };

/** Accepted, so that an existing `db.env` works, and reported once as having no effect. */
export const INERT_KEYS: readonly string[] = ['THREADS', 'POOL_CHUNK', 'INDEX_PAGE_SIZE', 'BT_CACHE_MAX', 'TOKEN_CAP'];

/** What the command line reads to reach a server over TLS. An empty value counts as not set. */
export const CLIENT_TLS_SETTINGS = {
  TLS_CA: path('', 'PEM file of the authorities to trust, in place of the built-in ones'),
  TLS_SKIP_VERIFY: integer(0, 0, 1, '1 accepts any certificate'),
  TLS_SERVER_NAME: {
    fallback: '',
    meaning: 'Name that the certificate must bear',
    expected: 'a host name or an IP address',
    parse: (text: string): string | undefined => (/^[\w.:-]+$/.test(text) ? text : undefined),
  },
};

export function flagOf(key: string): string {
  return `--${key.toLowerCase().replaceAll('_', '-')}`;
}
