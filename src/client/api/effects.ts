/**
 * What a request may do, as far as a client must know. Writes in SQL are told by its words, quoted or not, and so a
 * query may be taken for a write, but never a write for a query. What steers the connection is told by its statements.
 */
import { statementsIn } from './statements.js';

export interface Effects {
  /** Sending it twice does no harm. */
  readonly onlyReads: boolean;
  /** It may leave a new transaction open. */
  readonly mayBegin: boolean;
  /** Some statement of it ends a transaction. */
  readonly mayEnd: boolean;
  /** It may change the database in use. */
  readonly mayUse: boolean;
  /** Set if it is nothing but the end of a transaction. */
  readonly ending: 'commit' | 'rollback' | undefined;
  /** Each `SET` that lasts beyond a transaction. */
  readonly settings?: readonly (readonly [name: string, statement: string])[];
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
    'list-backups',
    'whoami',
    'more',
    'cancel',
  ],
]);
const CHANGING_WORDS =
  /\b(insert|update|delete|truncate|create|alter|drop|grant|revoke|use|set|begin|start|commit|rollback|abort|savepoint|release|pg_\w*advisory\w+)\b/i;
/** Without one of these, a text need not be taken apart. */
const STEERING_WORDS = /\b(begin|start|commit|end|rollback|abort|use|require_where|lock_timeout)\b/i;
const SETTING = /^SET (?:SESSION )?(REQUIRE_WHERE|LOCK_TIMEOUT) /;
const BEGINNING = /^(BEGIN|START)\b/;
const ENDING = /^(?:(COMMIT|END)|ROLLBACK|ABORT)(?: TRANSACTION| WORK)?$/;

export function effectsOfMode(mode: unknown, savepoint?: unknown): Effects {
  const ending = mode === 'commit' || (mode === 'rollback' && !savepoint) ? mode : undefined;
  return {
    onlyReads: READING_MODES.has(String(mode)),
    mayBegin: mode === 'begin',
    mayEnd: ending !== undefined,
    mayUse: false,
    ending,
  };
}

export function effectsOfSql(text: string): Effects {
  const statements = STEERING_WORDS.test(text) ? statementsIn(text) : [];
  const lastBeginning = statements.findLastIndex(({ words }) => BEGINNING.test(words));
  const lastEnding = statements.findLastIndex(({ words }) => ENDING.test(words));
  const ending = statements.length === 1 ? ENDING.exec(statements[0].words) : null;
  return {
    onlyReads: !CHANGING_WORDS.test(text) && lastEnding < 0,
    mayBegin: lastBeginning > lastEnding,
    mayEnd: lastEnding >= 0,
    mayUse: statements.some(({ words }) => words.startsWith('USE ')),
    ending: ending === null ? undefined : ending[1] ? 'commit' : 'rollback',
    settings: statements.flatMap(({ words, text }) => {
      const name = SETTING.exec(words)?.[1];
      return name === undefined ? [] : [[name, text] as const];
    }),
  };
}
