/** Parses the statements that PostgreSQL lacks, or that mean something else here. */

import { parseDuration } from '../../base/text/duration.js';
import { placed, unsupported } from './errors.js';
import { is, type Token } from './lexer.js';
import type { Name } from './names.js';
import { TokenReader } from './token-reader.js';

export const WHERE_RULES = ['update', 'none', 'both'] as const;
export type WhereRule = (typeof WHERE_RULES)[number];

/** A literal, or a parameter by its place in the request's list. */
export type Given = string | { readonly parameter: number };

export type Command =
  | {
      readonly kind:
        | 'showDatabases'
        | 'showTables'
        | 'showUsers'
        | 'showWhereRule'
        | 'showLockTimeout'
        | 'stats'
        | 'help'
        | 'commit';
    }
  | { readonly kind: 'use'; readonly name: Name }
  | { readonly kind: 'describe' | 'showCreate' | 'showIndexes'; readonly table: Name }
  | { readonly kind: 'createDatabase' | 'dropDatabase'; readonly name: Name; readonly isLenient: boolean }
  | { readonly kind: 'createDocuments'; readonly table: Name; readonly fields?: string; readonly template?: Name }
  | { readonly kind: 'search'; readonly text: Given }
  | { readonly kind: 'begin'; readonly isolation: string | undefined }
  | { readonly kind: 'rollback'; readonly savepoint: string | undefined }
  | { readonly kind: 'savepoint' | 'release'; readonly savepoint: string }
  | { readonly kind: 'revert'; readonly to: Given }
  | { readonly kind: 'history'; readonly table: Name | undefined; readonly limit: Given | undefined }
  | { readonly kind: 'verify'; readonly table: Name | undefined }
  | { readonly kind: 'diff'; readonly from: Given; readonly to: Given }
  | { readonly kind: 'createUser' | 'setPassword'; readonly user: string; readonly password: Given }
  | { readonly kind: 'dropUser'; readonly user: string; readonly isLenient: boolean }
  | {
      readonly kind: 'grant' | 'revoke';
      readonly role: string;
      readonly user: string;
      readonly database: Name | undefined;
    }
  | { readonly kind: 'setLockTimeout'; readonly timeoutMs: number; readonly isLocal: boolean }
  | { readonly kind: 'setWhereRule'; readonly rule: WhereRule };

const DATABASE = ['DATABASE', 'DBS', 'DB'];
export const TABLE = ['TABLE', 'TABLES', 'TB'];

const SHELL_WORDS = ['.', 'CONNECT', 'CLEAR', 'CLS', 'EXIT', 'QUIT'];
const PRIVILEGES = ['ALL', 'SELECT', 'INSERT', 'UPDATE', 'DELETE', 'TRUNCATE', 'CREATE', 'USAGE', 'CONNECT'];

type Parse = (reader: TokenReader) => Command | undefined;

/** Nothing, for a statement that is left to PostgreSQL's parser. Parameters have been numbered. */
export function parseCommand(tokens: readonly Token[]): Command | undefined {
  const reader = new TokenReader(tokens);
  if (is(tokens[0], ...SHELL_WORDS)) {
    throw placed(
      unsupported('Sending a command of the shell to the server', 'Type it in shardwell shell.'),
      tokens[0].start,
    );
  }
  const parse = PARSERS.get(reader.accept(...PARSERS.keys()) ?? '');
  const command = parse?.(reader);
  if (command !== undefined && reader.next !== undefined) reader.fail();
  return command;
}

function given(reader: TokenReader, expected: string): Given {
  const { kind, text } = reader.take(expected, 'string', 'name', 'number', 'parameter');
  return kind === 'parameter' ? { parameter: Number(text.slice(1)) - 1 } : text;
}

function optionalTable(reader: TokenReader): Name | undefined {
  return reader.next === undefined || is(reader.next, 'LIMIT') ? undefined : reader.name('a table');
}

function savepointOf(reader: TokenReader): string {
  const { text, isQuoted } = reader.name('a savepoint');
  return isQuoted ? text : text.toLowerCase();
}

function withPassword(reader: TokenReader, kind: 'createUser' | 'setPassword'): Command {
  const user = reader.name('a user').text;
  reader.accept('WITH');
  reader.expect('PASSWORD');
  return { kind, user, password: given(reader, 'a quoted password') };
}

const create: Parse = (reader) => {
  if (reader.accept('USER')) return withPassword(reader, 'createUser');
  const object = reader.accept(...DATABASE, ...TABLE);
  const isLenient = reader.acceptAll('IF', 'NOT', 'EXISTS');
  if (object === undefined) return undefined;
  if (DATABASE.includes(object)) return { kind: 'createDatabase', name: reader.name('a database'), isLenient };
  const table = reader.name('a table');
  if (reader.acceptAll('FROM', 'TEMPLATE')) {
    return { kind: 'createDocuments', table, template: reader.name('a template') };
  }
  if (reader.next?.kind === 'document') {
    return { kind: 'createDocuments', table, fields: reader.take('fields', 'document').text };
  }
  return reader.next === undefined ? { kind: 'createDocuments', table } : undefined;
};

const drop: Parse = (reader) => {
  const object = reader.accept(...DATABASE, 'USER');
  const isLenient = reader.acceptAll('IF', 'EXISTS');
  if (object === 'USER') return { kind: 'dropUser', user: reader.name('a user').text, isLenient };
  return object === undefined ? undefined : { kind: 'dropDatabase', name: reader.name('a database'), isLenient };
};

const show: Parse = (reader) => {
  if (reader.accept('DATABASES', ...DATABASE)) return { kind: 'showDatabases' };
  if (reader.accept(...TABLE)) return { kind: 'showTables' };
  if (reader.accept('USERS')) return { kind: 'showUsers' };
  if (reader.accept('REQUIRE_WHERE')) return { kind: 'showWhereRule' };
  if (reader.accept('LOCK_TIMEOUT')) return { kind: 'showLockTimeout' };
  if (reader.acceptAll('CREATE', 'TABLE')) return { kind: 'showCreate', table: reader.name('a table') };
  const listed =
    reader.accept('INDEXES', 'INDEX', 'COLUMNS') ??
    reader.fail('DATABASES, TABLES, USERS, INDEXES, COLUMNS or CREATE TABLE');
  reader.expect('FROM', 'ON');
  return { kind: listed === 'COLUMNS' ? 'describe' : 'showIndexes', table: reader.name('a table') };
};

const begin: Parse = (reader) => {
  reader.accept('TRANSACTION', 'WORK');
  const isolation = reader.accept('ISOLATION') && isolationOf(reader);
  if (isolation !== undefined && is(reader.tokens.at(reader.place + 1), 'READ')) reader.accept(',');
  if (!reader.acceptAll('READ', 'WRITE') && is(reader.next, 'READ', 'DEFERRABLE')) {
    reader.refuse('A READ ONLY or DEFERRABLE transaction', 'A token or role that may only read has that effect.');
  }
  return { kind: 'begin', isolation };
};

function isolationOf(reader: TokenReader): string {
  reader.accept('LEVEL');
  const first = reader.expect(
    'SERIALIZABLE',
    'REPEATABLE',
    'READ',
    'REPEATABLE_READ',
    'READ_COMMITTED',
    'READ_UNCOMMITTED',
  );
  const second =
    first === 'READ' ? reader.expect('COMMITTED', 'UNCOMMITTED') : first === 'REPEATABLE' && reader.expect('READ');
  return (second ? `${first}_${second}` : first).toLowerCase();
}

const commit: Parse = (reader) => {
  reader.accept('TRANSACTION', 'WORK');
  return { kind: 'commit' };
};

const rollback: Parse = (reader) => {
  reader.accept('TRANSACTION', 'WORK');
  if (!reader.accept('TO')) return { kind: 'rollback', savepoint: undefined };
  const isSavepoint =
    reader.accept('SAVEPOINT') !== undefined || reader.next?.kind === 'word' || reader.next?.kind === 'name';
  return isSavepoint
    ? { kind: 'rollback', savepoint: savepointOf(reader) }
    : { kind: 'revert', to: given(reader, 'a savepoint or a commit') };
};

function roleChange(kind: 'grant' | 'revoke', preposition: string): Parse {
  return (reader) => {
    if (is(reader.next, ...PRIVILEGES)) {
      reader.refuse(`${kind.toUpperCase()} of a privilege`, 'The roles are admin, user and readonly.');
    }
    const role = reader.expect('ADMIN', 'USER', 'READONLY').toLowerCase();
    const onDatabase = (): Name | undefined =>
      reader.acceptAll('ON', 'DATABASE') || reader.accept('ON') ? reader.name('a database') : undefined;
    const before = onDatabase();
    reader.expect(preposition);
    return { kind, role, user: reader.name('a user').text, database: before ?? onDatabase() };
  };
}

/** A bare number is milliseconds. */
function lockTimeoutOf(reader: TokenReader): number {
  reader.expect('=', 'TO');
  if (reader.accept('DEFAULT')) return 0;
  const text = (reader.next?.text ?? '').replace(/^\d+$/, '$&ms').replace(/min$/, 'm');
  const timeoutMs = parseDuration(text) ?? reader.fail("a time such as 500 or '2s'");
  reader.place++;
  return timeoutMs;
}

const set: Parse = (reader) => {
  const isLocal = reader.accept('LOCAL', 'SESSION') === 'LOCAL';
  if (reader.accept('LOCK_TIMEOUT')) return { kind: 'setLockTimeout', timeoutMs: lockTimeoutOf(reader), isLocal };
  if (isLocal || !reader.accept('REQUIRE_WHERE')) {
    reader.refuse('SET of anything but require_where and lock_timeout', 'An isolation level is given to BEGIN.');
  }
  reader.expect('=', 'TO');
  const rule =
    WHERE_RULES.find((known) => known === reader.next?.text.toLowerCase()) ?? reader.fail('none, update or both');
  reader.place++;
  return { kind: 'setWhereRule', rule };
};

const describe: Parse = (reader) => {
  if (reader.tokens.length > 2) reader.accept('TABLE');
  return { kind: 'describe', table: reader.name('a table') };
};

const PARSERS = new Map<string, Parse>([
  ['CREATE', create],
  ['DROP', drop],
  ['ALTER', (reader) => (reader.accept('USER') ? withPassword(reader, 'setPassword') : undefined)],
  ['SHOW', show],
  ['USE', (reader) => ({ kind: 'use', name: reader.name('a database') })],
  ['DESCRIBE', describe],
  ['DESC', describe],
  ['SEARCH', (reader) => ({ kind: 'search', text: given(reader, 'a quoted text') })],
  ['STATS', () => ({ kind: 'stats' })],
  ['HELP', () => ({ kind: 'help' })],
  ['BEGIN', begin],
  ['START', begin],
  ['COMMIT', commit],
  ['END', commit],
  ['ROLLBACK', rollback],
  ['ABORT', rollback],
  ['SAVEPOINT', (reader) => ({ kind: 'savepoint', savepoint: savepointOf(reader) })],
  [
    'RELEASE',
    (reader) => {
      reader.accept('SAVEPOINT');
      return { kind: 'release', savepoint: savepointOf(reader) };
    },
  ],
  [
    'HISTORY',
    (reader) => ({
      kind: 'history',
      table: optionalTable(reader),
      limit: reader.accept('LIMIT') && given(reader, 'a number'),
    }),
  ],
  ['DIFF', (reader) => ({ kind: 'diff', from: given(reader, 'a commit'), to: given(reader, 'a commit') })],
  ['VERIFY', (reader) => ({ kind: 'verify', table: optionalTable(reader) })],
  ['GRANT', roleChange('grant', 'TO')],
  ['REVOKE', roleChange('revoke', 'FROM')],
  ['SET', set],
]);
