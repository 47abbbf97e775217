/** Finds each setting's value: a flag, then `SHARDWELL_<KEY>`, then the nearest `db.env`, then the default. */
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { didYouMean, excerpt, ShardwellError } from '../base/errors.js';
import { requirePackage } from '../base/require.js';
import { badLine, entryLines } from '../base/text/text-file.js';
import { readOwnFile } from '../storage/disk/file-owners.js';
import { CLIENT_TLS_SETTINGS, flagOf, INERT_KEYS, SETTINGS, type Setting, type Settings } from './settings.js';

const PREFIX = 'SHARDWELL_';
const ALL_KEYS = [...Object.keys(SETTINGS), ...Object.keys(CLIENT_TLS_SETTINGS), ...INERT_KEYS];
const OFF = ['', '0', 'off', 'none'];
const FCACHE_UNITS_PER_MB = 8;
const HTTP_PORT_OFFSET = 1000;

interface Given {
  readonly text: string;
  /** Where it was given, for messages. */
  readonly origin: string;
  readonly folder: string;
}

export interface LoadedSettings {
  readonly settings: Settings;
  /** To be logged once at start. */
  readonly notes: readonly string[];
  /** The keys that were set, in any way. */
  readonly givenKeys: ReadonlySet<string>;
}

export type Flags = Readonly<Partial<Record<string, string>>>;

export interface ClientSettings extends Pick<Settings, 'DB_ROOT' | 'BIND' | 'PORT'> {
  /** Where PORT was given, for messages. */
  readonly portOrigin: string;
  /** Where DB_ROOT was given, if anywhere. */
  readonly rootOrigin: string | undefined;
  readonly TLS_ENABLE: boolean;
  readonly TLS_CA: string | undefined;
  readonly TLS_SKIP_VERIFY: boolean;
  readonly TLS_SERVER_NAME: string | undefined;
}

interface Gathered {
  readonly given: Map<string, Given>;
  readonly notes: string[];
  /** Where the relative path of a default starts. */
  readonly defaultFolder: string;
}

function gather(flags: Flags, environment: NodeJS.ProcessEnv, folder: string): Gathered {
  const file = findEnvFile(folder);
  const given = file === undefined ? new Map<string, Given>() : readEnvFile(file);
  const notes: string[] = [];
  for (const [name, text = ''] of Object.entries(environment)) {
    const key = name.slice(PREFIX.length);
    if (!name.startsWith(PREFIX) || key === 'TOKEN' || key === 'PASSWORD') {
      continue;
    }
    // Other programs may use the prefix too, so this is no reason to refuse to start.
    if (ALL_KEYS.includes(key)) {
      given.set(key, { text, origin: name, folder });
    } else {
      notes.push(`${name} is not a setting. ${didYouMean(key, ALL_KEYS) ?? ''}`.trim());
    }
  }
  for (const [key, text] of Object.entries(flags)) {
    if (text !== undefined) {
      given.set(key, { text, origin: flagOf(key), folder });
    }
  }
  return { given, notes, defaultFolder: file === undefined ? folder : dirname(file) };
}

/** `flags` is by key. */
export function loadSettings(flags: Flags, environment: NodeJS.ProcessEnv, folder: string): LoadedSettings {
  return checked(gather(flags, environment, folder));
}

/** Just these, by key, and the defaults. */
export function settingsFrom(
  values: Readonly<Record<string, string | number | undefined>>,
  folder: string,
): LoadedSettings {
  const given = new Map<string, Given>();
  for (const [key, value] of Object.entries(values)) {
    if (!ALL_KEYS.includes(key))
      throw new ShardwellError('invalid_setting', `${excerpt(key)} is not a setting`, didYouMean(key, ALL_KEYS));
    if (value !== undefined) given.set(key, { text: String(value), origin: 'given to open', folder });
  }
  return checked({ given, notes: [], defaultFolder: folder });
}

function checked({ given, notes, defaultFolder }: Gathered): LoadedSettings {
  for (const key of given.keys()) if (INERT_KEYS.includes(key)) notes.push(`${key} has no effect in Shardwell`);
  return { settings: resolveSettings(given, defaultFolder), notes, givenKeys: new Set(given.keys()) };
}

/** Only what finds a server, which may be a shard-db: a feature that this server lacks is no obstacle here. */
export function loadClientSettings(flags: Flags, environment: NodeJS.ProcessEnv, folder: string): ClientSettings {
  const { given, defaultFolder } = gather(flags, environment, folder);
  // shard-db's command line reads this one from the environment without a prefix.
  if (environment.TLS_SERVER_NAME && !environment[`${PREFIX}TLS_SERVER_NAME`]) {
    given.set('TLS_SERVER_NAME', { text: environment.TLS_SERVER_NAME, origin: 'the environment', folder });
  }
  const read = readerOf(given, defaultFolder);
  const isSet = (key: string): boolean => !OFF.includes(given.get(key)?.text.toLowerCase() ?? '');
  const readIfSet = <Value>(key: string, setting: Setting<Value>): Value | undefined =>
    isSet(key) ? read(key, setting) : undefined;
  return {
    DB_ROOT: read('DB_ROOT', SETTINGS.DB_ROOT),
    BIND: read('BIND', SETTINGS.BIND),
    PORT: read('PORT', SETTINGS.PORT),
    portOrigin: given.get('PORT')?.origin ?? 'the default',
    rootOrigin: given.get('DB_ROOT')?.origin,
    TLS_ENABLE: readIfSet('TLS_ENABLE', SETTINGS.TLS_ENABLE) === 1,
    TLS_CA: readIfSet('TLS_CA', CLIENT_TLS_SETTINGS.TLS_CA),
    TLS_SKIP_VERIFY: readIfSet('TLS_SKIP_VERIFY', CLIENT_TLS_SETTINGS.TLS_SKIP_VERIFY) === 1,
    TLS_SERVER_NAME: readIfSet('TLS_SERVER_NAME', CLIENT_TLS_SETTINGS.TLS_SERVER_NAME),
  };
}

type SettingReader = <Value>(key: string, setting: Setting<Value>) => Value;

function readerOf(given: ReadonlyMap<string, Given>, defaultFolder: string): SettingReader {
  return (key, setting) => {
    const { text, origin, folder } = given.get(key) ?? {
      text: setting.fallback,
      origin: 'default',
      folder: defaultFolder,
    };
    const value = setting.parse(text, folder);
    if (value === undefined) {
      throw new ShardwellError(
        'invalid_setting',
        `${key} must be ${setting.expected}, got "${excerpt(text)}" (${origin})`,
      );
    }
    return value;
  };
}

function resolveSettings(given: ReadonlyMap<string, Given>, defaultFolder: string): Settings {
  const read = readerOf(given, defaultFolder);
  const DB_ROOT = read('DB_ROOT', SETTINGS.DB_ROOT);
  const FCACHE_MAX = read('FCACHE_MAX', SETTINGS.FCACHE_MAX);
  const PORT = read('PORT', SETTINGS.PORT);
  const usualHttpPort = PORT > 0 && PORT + HTTP_PORT_OFFSET <= 65535 ? PORT + HTTP_PORT_OFFSET : 0;
  return {
    DB_ROOT,
    FCACHE_MAX,
    BIND: read('BIND', SETTINGS.BIND),
    PORT,
    HTTP_PORT: given.has('HTTP_PORT') ? read('HTTP_PORT', SETTINGS.HTTP_PORT) : usualHttpPort,
    HTTP_HOSTS: read('HTTP_HOSTS', SETTINGS.HTTP_HOSTS),
    PROXY_PORT: read('PROXY_PORT', SETTINGS.PROXY_PORT),
    PROXY_FROM: read('PROXY_FROM', SETTINGS.PROXY_FROM),
    TLS_ENABLE: read('TLS_ENABLE', SETTINGS.TLS_ENABLE),
    TLS_CERT: read('TLS_CERT', SETTINGS.TLS_CERT),
    TLS_KEY: read('TLS_KEY', SETTINGS.TLS_KEY),
    MAX_CONNECTIONS: read('MAX_CONNECTIONS', SETTINGS.MAX_CONNECTIONS),
    MAX_BUFFERED_MB: read('MAX_BUFFERED_MB', SETTINGS.MAX_BUFFERED_MB),
    REQUEST_TIMEOUT: read('REQUEST_TIMEOUT', SETTINGS.REQUEST_TIMEOUT),
    SYNC: read('SYNC', SETTINGS.SYNC),
    WORKERS: read('WORKERS', SETTINGS.WORKERS),
    CACHE_MB: given.has('CACHE_MB') ? read('CACHE_MB', SETTINGS.CACHE_MB) : Math.ceil(FCACHE_MAX / FCACHE_UNITS_PER_MB),
    QUERY_BUFFER_MB: read('QUERY_BUFFER_MB', SETTINGS.QUERY_BUFFER_MB),
    MAX_REQUEST_SIZE: read('MAX_REQUEST_SIZE', SETTINGS.MAX_REQUEST_SIZE),
    GLOBAL_LIMIT: read('GLOBAL_LIMIT', SETTINGS.GLOBAL_LIMIT),
    TIMEOUT: read('TIMEOUT', SETTINGS.TIMEOUT),
    SLOW_QUERY_MS: read('SLOW_QUERY_MS', SETTINGS.SLOW_QUERY_MS),
    TRANSACTION_TIMEOUT: read('TRANSACTION_TIMEOUT', SETTINGS.TRANSACTION_TIMEOUT),
    TRANSACTION_IDLE_TIMEOUT: read('TRANSACTION_IDLE_TIMEOUT', SETTINGS.TRANSACTION_IDLE_TIMEOUT),
    WARM_UP: read('WARM_UP', SETTINGS.WARM_UP),
    BUSY_POLL_US: read('BUSY_POLL_US', SETTINGS.BUSY_POLL_US),
    HISTORY_RETAIN: read('HISTORY_RETAIN', SETTINGS.HISTORY_RETAIN),
    COMPRESSION: read('COMPRESSION', SETTINGS.COMPRESSION),
    COMPRESSION_MIN_BYTES: read('COMPRESSION_MIN_BYTES', SETTINGS.COMPRESSION_MIN_BYTES),
    ENCRYPTION_KEY_FILE: read('ENCRYPTION_KEY_FILE', SETTINGS.ENCRYPTION_KEY_FILE),
    ENCRYPTION_PASSWORD_FILE: read('ENCRYPTION_PASSWORD_FILE', SETTINGS.ENCRYPTION_PASSWORD_FILE),
    DISABLE_LOCALHOST_TRUST: read('DISABLE_LOCALHOST_TRUST', SETTINGS.DISABLE_LOCALHOST_TRUST),
    LOG_DIR: given.has('LOG_DIR') ? read('LOG_DIR', SETTINGS.LOG_DIR) : join(DB_ROOT, 'logs'),
    LOG_LEVEL: read('LOG_LEVEL', SETTINGS.LOG_LEVEL),
    LOG_RETAIN_DAYS: read('LOG_RETAIN_DAYS', SETTINGS.LOG_RETAIN_DAYS),
  };
}

function findEnvFile(folder: string): string | undefined {
  const path = join(folder, 'db.env');
  if (existsSync(path)) {
    return path;
  }
  return dirname(folder) === folder ? undefined : findEnvFile(dirname(folder));
}

/** Line by line, because the parser passes over a line that it does not understand. */
function readEnvFile(path: string): Map<string, Given> {
  const dotenv: typeof import('dotenv') = requirePackage('dotenv');
  const given = new Map<string, Given>();
  for (const line of entryLines(path, readOwnFile(path))) {
    const [key, text] = Object.entries(dotenv.parse(line.text)).at(0) ?? [];
    if (key === undefined || text === undefined) {
      throw badLine(path, line, 'expected KEY=value');
    }
    if (!ALL_KEYS.includes(key)) {
      throw badLine(path, line, `${excerpt(key)} is not a setting`, didYouMean(key, ALL_KEYS));
    }
    if (/^["'`“”‘’]/.test(text)) {
      throw badLine(path, line, `the quotes around the value of ${key} are not a matching pair of " or '`);
    }
    given.set(key, { text: text.trim(), origin: `${path}, line ${line.number}`, folder: dirname(path) });
  }
  return given;
}
