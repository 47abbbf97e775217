/**
 * What a request may do, as far as a client must know. SQL is judged by its words, quoted or not, and so a
 * query may be taken for a write, but never a write for a query.
 */

export interface Effects {
  /** Sending it twice does no harm. */
  readonly onlyReads: boolean;
  /** It may leave a new transaction open. */
  readonly mayBegin: boolean;
  /** It may change the database in use. */
  readonly mayUse: boolean;
  /** Set if it is nothing but the end of a transaction. */
  readonly ending: 'commit' | 'rollback' | undefined;
}

const READING_MODES = new Set([
  ...['get', 'exists', 'not-exists', 'size', 'count', 'keys', 'fetch', 'find', 'aggregate', 'history', 'diff'],
  ...['changes', 'verify', 'describe-object', 'list-objects', 'get-file', 'get-file-path', 'list-files', 'orphaned'],
  ...[
    'stats',
    'stats-prom',
    'shard-stats',
    'vacuum-check',
    'db-dirs',
    'list-tokens',
    'list-ips',
    'list-users',
    'more',
    'cancel',
  ],
]);
const CHANGING_WORDS =
  /\b(insert|update|delete|truncate|create|alter|drop|grant|revoke|use|set|begin|start|commit|rollback|abort|savepoint|release)\b/i;
const BOUNDARY = /(?:^|[;\n]|\*\/)[ \t\r]*(?:(begin|start\s+transaction)|commit|rollback(?!\s+to))\b/gi;
const ENDING = /^\s*(?:(commit|end)|rollback|abort)(?:\s+(?:transaction|work))?\s*;?\s*$/i;

export function effectsOfMode(mode: unknown, savepoint?: unknown): Effects {
  return {
    onlyReads: READING_MODES.has(String(mode)),
    mayBegin: mode === 'begin',
    mayUse: false,
    ending: mode === 'commit' || (mode === 'rollback' && !savepoint) ? mode : undefined,
  };
}

export function effectsOfSql(text: string): Effects {
  const ending = ENDING.exec(text);
  return {
    onlyReads: !CHANGING_WORDS.test(text) && !/(^|[;\n])\s*end\s*(;|$|transaction|work)/i.test(text),
    mayBegin: [...text.matchAll(BOUNDARY)].at(-1)?.[1] !== undefined,
    mayUse: /\buse\b/i.test(text),
    ending: ending === null ? undefined : ending[1] ? 'commit' : 'rollback',
  };
}
