/**
 * The table of commands. Parsing, help and completion all read it. A command's code is loaded when it runs, so that a
 * client command loads none of the server.
 */
import { type Parameters, RawJson } from '../client/messages.js';
import { flagOf, SETTINGS } from '../server/settings.js';
import type { Command, Flag, Group, Invocation } from './command.js';
import { exists, query, sendRequest, size } from './commands/requests.js';
import { runWords, usageError } from './invocation.js';
import { ENCODING_FLAG, EXPORT_FLAGS, IMPORT_FLAGS } from './transfer/flags.js';

const SETTING_FLAGS: readonly Flag[] = Object.entries(SETTINGS).map(([setting, { meaning, fallback }]) => ({
  name: flagOf(setting),
  value: 'value',
  summary: `${meaning} (default: ${fallback})`,
  setting,
}));

const LOCATING_FLAGS = SETTING_FLAGS.filter(({ setting }) => setting === 'DB_ROOT' || setting === 'LOG_DIR');

const SECRET_FLAGS = SETTING_FLAGS.filter(({ setting }) => setting?.startsWith('ENCRYPTION_'));

const CONNECTION_FLAGS: readonly Flag[] = [
  { name: '--host', value: 'address', summary: "The server's name or address (default: this machine)" },
  { name: '--port', value: 'port', summary: "Its port (default: the running server's, else PORT)", setting: 'PORT' },
  { name: '--token', value: 'token', summary: 'Sent as "auth" (default: SHARDWELL_TOKEN)' },
  { name: '--user', value: 'name', summary: 'Log in; the password is SHARDWELL_PASSWORD, or is asked for' },
  { name: '--tls', summary: 'Connect with TLS 1.3, and verify the certificate' },
  { name: '--tls-ca', value: 'file', summary: 'The authorities to trust, as PEM', setting: 'TLS_CA' },
  { name: '--db-root', value: 'folder', summary: 'Find the server that runs on this folder', setting: 'DB_ROOT' },
];

const DATABASE_FLAGS: readonly Flag[] = [
  { name: '--db', value: 'name', summary: 'The database to use (default: default)' },
  { name: '--dir', value: 'name', summary: 'The same as --db' },
  { name: '--embedded', value: 'folder', summary: 'Open this folder directly, with no server' },
];

const SQL_FLAGS: readonly Flag[] = [
  ...DATABASE_FLAGS,
  { name: '--format', value: 'how', summary: 'table (default), json or csv' },
];

const SCRIPT_FLAGS: readonly Flag[] = [...SQL_FLAGS, ENCODING_FLAG];

type Details = Partial<Pick<Command, 'flags' | 'choices' | 'run'>> & { readonly request?: Parameters };

function local(usage: string, summary: string, example: string, details: Details & Pick<Command, 'run'>): Command {
  const [name, ...rest] = usage.split(' ');
  return { name, arguments: rest.join(' '), summary, example, flags: [], ...details };
}

/** Unless it says otherwise, it sends the mode of its own name and prints the reply. */
function client(usage: string, summary: string, example: string, details: Details = {}): Command {
  const command = local(usage, summary, example, { run: sendRequest, ...details });
  const request = { mode: command.name, ...details.request };
  return { ...command, request, flags: [...command.flags, ...CONNECTION_FLAGS] };
}

function ifNotExists(summary: string): Flag {
  return { name: '--if-not-exists', summary, parameter: 'if_not_exists' };
}

async function shell(invocation: Invocation): Promise<number> {
  return (await import('./shell/shell.js')).shell(invocation);
}

/** For the form of a command that sends one JSON request. */
function withoutSqlFlags(invocation: Invocation): Invocation {
  const flag = SCRIPT_FLAGS.find(({ name }) => invocation.flags.has(name));
  if (flag !== undefined) throw usageError(invocation, `${flag.name} has no meaning with these arguments`);
  return invocation;
}

const LIFECYCLE = [
  local('init', 'Make a db.env and an empty DB_ROOT in this folder; safe to repeat', '', {
    run: async (invocation) => (await import('./commands/init.js')).init(invocation),
  }),
  local('server', 'Run the server in the foreground', '--db-root ./db --port 9199', {
    flags: SETTING_FLAGS,
    async run(invocation) {
      (await import('./tune-runtime.js')).tuneRuntime();
      return (await import('./commands/serve.js')).serve(invocation);
    },
  }),
  local('start', 'Start the server in the background', '', {
    flags: SETTING_FLAGS,
    run: async (invocation) => (await import('./commands/lifecycle.js')).start(invocation),
  }),
  local('stop', 'Finish the writes in progress, and stop the server', '', {
    flags: LOCATING_FLAGS,
    run: async (invocation) => (await import('./commands/lifecycle.js')).stop(invocation),
  }),
  local('status', 'Say whether the server is running; exit code 0 if it is', '', {
    flags: LOCATING_FLAGS,
    run: async (invocation) => (await import('./commands/lifecycle.js')).status(invocation),
  }),
  local('check', 'List every defect in the files of a stopped server', '--db-root ./db', {
    flags: [
      ...LOCATING_FLAGS,
      ...SECRET_FLAGS,
      { name: '--repair', summary: 'Save all that is readable, and list what is lost' },
    ],
    run: async (invocation) => (await import('./commands/check.js')).check(invocation),
  }),
  local('rekey', "Encrypt a stopped server's files, or change their key or password", '--new-key-file ./db.key', {
    flags: [
      ...LOCATING_FLAGS,
      ...SECRET_FLAGS,
      { name: '--new-key-file', value: 'path', summary: 'The key from now on' },
      { name: '--new-password-file', value: 'path', summary: 'The password from now on' },
    ],
    run: async (invocation) => (await import('./commands/rekey.js')).rekey(invocation),
  }),
];

const RECORDS = [
  client('insert <dir> <object> <key> <value>', 'Store a whole record', `shop lamps arc '{"name":"Arc","stock":3}'`),
  client('update <dir> <object> <key> <value>', 'Change some fields of a record', `shop lamps arc '{"stock":2}'`),
  client('get <dir> <object> <key>', 'Print a record', 'shop lamps arc'),
  client('exists <dir> <object> <key>', 'Say whether a key has a record', 'shop lamps arc', { run: exists }),
  client('delete <dir> <object> <key>', 'Remove a record', 'shop lamps arc'),
  client(
    'bulk-insert <dir> <object> [file]',
    'Store the records of a JSON file, or of stdin',
    'shop lamps lamps.json',
    {
      flags: [ENCODING_FLAG],
      run: async (invocation) => (await import('./commands/bulk.js')).bulk(invocation, 'bulk-insert'),
    },
  ),
  client('bulk-delete <dir> <object> [file]', 'Remove the keys in a JSON file, or in stdin', 'shop lamps sold.json', {
    flags: [ENCODING_FLAG],
    run: async (invocation) => (await import('./commands/bulk.js')).bulk(invocation, 'bulk-delete'),
  }),
  client(
    'sequence <dir> <object> <name> <action> [batch]',
    'Use a counter: next, next-batch, current or reset',
    'shop lamps serial next',
  ),
];

const QUERIES = [
  client(
    'find <dir> <object> [criteria] [offset] [limit] [fields]',
    'Print the records that match',
    `shop lamps '[{"field":"stock","op":"gt","value":0}]' 0 10 name,price`,
    { request: { criteria: new RawJson('[]') } },
  ),
  client('count <dir> <object> [criteria]', 'Count the records that match', `shop lamps '{"stock":0}'`),
  client(
    'aggregate <dir> <object> <aggregates> [group_by] [criteria] [having]',
    "Count, sum or average by group; '' skips an argument",
    `shop lamps '[{"fn":"sum","field":"stock"}]' name`,
  ),
  client('size <dir> <object>', 'Count all records, and deleted ones that still take space', 'shop lamps', {
    run: size,
  }),
  client('keys <dir> <object> [offset] [limit]', 'Print a page of keys', 'shop lamps 0 100'),
  client('fetch <dir> <object> [offset] [limit] [fields]', 'Print a page of records', 'shop lamps 0 100 name'),
  client('query [json]', 'Send any request as it is written; without one, open the shell', `'{"mode":"db-dirs"}'`, {
    flags: SCRIPT_FLAGS,
    run: (invocation) => (invocation.argumentCount === 0 ? shell(invocation) : query(withoutSqlFlags(invocation))),
  }),
];

const DROP_OBJECT = client(
  'drop-object <dir> <object>',
  'Remove an object with its records and files',
  'shop old_lamps --if-exists',
  {
    flags: [{ name: '--if-exists', summary: 'Succeed if there is no such object', parameter: 'if_exists' }],
  },
);

const SQL = [
  client('shell', 'Type SQL and JSON requests, with history and completion', '--db shop', {
    flags: SCRIPT_FLAGS,
    run: shell,
  }),
  client(
    'sql [text]',
    'Run SQL from the argument, a file or stdin',
    `'SELECT name, stock FROM lamps' --db shop --format csv`,
    {
      flags: [{ name: '--file', short: '-f', value: 'file', summary: 'The script to run' }, ...SCRIPT_FLAGS],
      run: async (invocation) => (await import('./commands/sql.js')).sql(invocation),
    },
  ),
  client('tables', "List a database's tables", '--db shop', {
    flags: SQL_FLAGS,
    run: async (invocation) => (await import('./commands/sql.js')).tables(invocation),
  }),
  client('describe <table>', "Show a table's columns, and count its rows", 'lamps --db shop', {
    flags: SQL_FLAGS,
    run: async (invocation) => (await import('./commands/sql.js')).describe(invocation),
  }),
  client('drop <table> [object]', 'Remove a table; `drop <dir> <object>` is drop-object', 'old_lamps --db shop', {
    flags: [
      {
        name: '--if-exists',
        summary: 'With <dir> <object>: succeed if there is no such object',
        parameter: 'if_exists',
      },
      ...SQL_FLAGS,
    ],
    async run(invocation) {
      if (invocation.argumentCount === 1) return (await import('./commands/sql.js')).drop(invocation);
      const { table: dir, object } = invocation.arguments;
      return sendRequest({ ...withoutSqlFlags(invocation), command: DROP_OBJECT, arguments: { dir, object } });
    },
  }),
];

const TRANSFER = [
  client('import <file>', 'Load a CSV, TSV, JSON or JSON Lines file into a table; - is stdin', 'people.csv --db shop', {
    flags: [...IMPORT_FLAGS, ...DATABASE_FLAGS],
    run: async (invocation) => (await import('./transfer/import.js')).importFile(invocation),
  }),
  client('export <table> [file]', "Write a table's rows to a file, or to stdout", 'people people.jsonl --db shop', {
    flags: [...EXPORT_FLAGS, ...DATABASE_FLAGS],
    run: async (invocation) => (await import('./transfer/export/export.js')).exportTable(invocation),
  }),
];

const HISTORY = [
  client(
    'history <dir> [object] [key]',
    'List the commits of a tenant or an object, or the versions of a record',
    'shop lamps arc',
    {
      flags: [{ name: '--limit', value: 'count', summary: 'Only the newest', parameter: 'limit' }],
    },
  ),
  client('diff <dir> <from> <to> [object]', 'Print the records that differ between two commits or times', 'shop 2 3'),
  client('revert <dir> <to> [object]', 'Make the records as they were at a commit or time', 'shop 3', {
    flags: [{ name: '--dry-run', summary: 'Only count the records that would change', parameter: 'dry_run' }],
  }),
  client('verify <dir> [object]', 'Check the stored records against the hash chain', 'shop'),
  client('watch <dir> [object]', 'Print each change as it is committed, one to a line', 'shop lamps --after 0 --once', {
    flags: [
      { name: '--after', value: 'commit', summary: 'Start after this commit (default: now)', parameter: 'after' },
      { name: '--once', summary: 'End when there are no more' },
      { name: '--schema', summary: 'Also print when an object is created or altered' },
    ],
    request: { mode: 'changes', after: 'now' },
    run: async (invocation) => (await import('./commands/watch.js')).watch(invocation),
  }),
];

const FILES = [
  client('put-file <dir> <object> <file>', 'Upload a file under its base name', 'shop lamps manual.pdf', {
    flags: [ifNotExists('Refuse to replace a stored file')],
    run: async (invocation) => (await import('./commands/files.js')).putFile(invocation),
  }),
  client(
    'get-file <dir> <object> <filename> [out]',
    'Download a stored file to a path, or to stdout',
    'shop lamps manual.pdf copy.pdf',
    { run: async (invocation) => (await import('./commands/files.js')).getFile(invocation) },
  ),
  client(
    'get-file-path <dir> <object> <filename>',
    "Print a stored file's path on the server",
    'shop lamps manual.pdf',
  ),
  client(
    'list-files <dir> <object> [pattern] [offset] [limit]',
    'List stored files',
    'shop lamps .pdf --match=suffix',
    {
      flags: [
        { name: '--match', value: 'how', summary: 'prefix (default), suffix, contains or glob', parameter: 'match' },
      ],
    },
  ),
  client('delete-file <dir> <object> <filename>', 'Remove a stored file', 'shop lamps manual.pdf'),
];

const SCHEMA = [
  client('db-dirs', 'List the tenants', ''),
  client('list-objects <dir>', "List a tenant's objects", 'shop'),
  client('describe-object <dir> <object>', "Print an object's fields and indexes", 'shop lamps'),
  client('add-index <dir> <object> <field>', 'Index a field, or several joined by +', 'shop lamps name+stock', {
    flags: [{ name: '--force', short: '-f', summary: 'Build it again if it exists', parameter: 'force' }],
  }),
  client('remove-index <dir> <object> <field>', 'Remove an index', 'shop lamps name+stock'),
  client('edit-field <dir> <object> <spec>', "Change a field's type or default", 'shop lamps stock:long', {
    flags: [
      { name: '--dry-run', summary: 'Only tell whether it would work', parameter: 'dry_run' },
      { name: '--allow-rename', summary: 'Rename the labels of an enum, by their places', parameter: 'allow_rename' },
    ],
  }),
  client('export-schema [out]', 'Write the definition of every object to a file, or to stdout', 'schema.json', {
    run: async (invocation) => (await import('./commands/schema.js')).exportSchema(invocation),
  }),
  client('import-schema <file>', 'Create the objects of an exported schema', 'schema.json --if-not-exists', {
    flags: [ifNotExists('Skip the objects that exist'), ENCODING_FLAG],
    run: async (invocation) => (await import('./commands/schema.js')).importSchema(invocation),
  }),
  DROP_OBJECT,
];

const MAINTENANCE = [
  client('stats', "Print the server's counters as a table", '', { request: { format: 'table' } }),
  client('stats-prom', 'Print the same counters for Prometheus', ''),
  client('shard-stats [dir] [object]', 'Print the size of each shard as a table', 'shop lamps', {
    request: { format: 'table' },
  }),
  client('orphaned <dir> <object>', 'Count the deleted records that still take space', 'shop lamps'),
  client('vacuum-check', 'List the objects that have such records', ''),
  client('vacuum <dir> <object>', 'Free the space of deleted and replaced records', 'shop lamps', {
    flags: [{ name: '--keep-history', summary: 'Spare the versions within HISTORY_RETAIN', parameter: 'keep_history' }],
  }),
  client('recount <dir> <object>', 'Count the records afresh', 'shop lamps'),
  client('reindex [dir] [object]', 'Build the indexes of everything, a tenant or an object again', 'shop'),
  client('backup <dir> [object]', 'Copy an object, or a whole tenant, to a dated folder on the server', 'shop lamps'),
  client(
    'restore <dir> <from>',
    'Bring back a backup, given by its name or its path on the server',
    'shop 20260131_235900 --force',
    {
      flags: [
        {
          name: '--object',
          value: 'name',
          summary: 'Restore only this object, or under this name',
          parameter: 'object',
        },
        { name: '--force', summary: 'Replace the data that is there', parameter: 'force' },
      ],
    },
  ),
  client('list-backups <dir> [object]', 'List the backups of an object, or of a tenant and its objects', 'shop'),
  client('delete-backup <dir> <name>', 'Remove a backup', 'shop 20260131_235900 --object lamps', {
    flags: [{ name: '--object', value: 'name', summary: 'The object that it is a backup of', parameter: 'object' }],
  }),
  client('set-dir <dir>', "Set a tenant's limits, and print them", 'shop --max-bytes 1000000000', {
    flags: [
      {
        name: '--max-bytes',
        value: 'bytes',
        summary: 'Quota for records and files; 0 is none',
        parameter: 'max_bytes',
      },
      {
        name: '--max-requests-per-second',
        value: 'count',
        summary: '0 is no limit',
        parameter: 'max_requests_per_second',
      },
      { name: '--history-retain', value: 'duration', summary: 'Such as 30m, or default', parameter: 'history_retain' },
    ],
  }),
  client('truncate <dir> <object>', 'Remove every record, and keep the fields, indexes and files', 'shop lamps'),
];

const TOKENS = [
  client(
    'add-token [dir] [object]',
    'Make a token for the server, a tenant or an object, and print it once',
    'shop --perm r --label reports',
    {
      flags: [
        { name: '--perm', value: 'right', summary: 'r, rw (default) or rwx', parameter: 'perm' },
        { name: '--label', value: 'text', summary: 'What it is for', parameter: 'label' },
        { name: '--expires-at', value: 'time', summary: 'When it ends, in ISO 8601', parameter: 'expires_at' },
        { name: '--ttl-seconds', value: 'n', summary: 'How long it lasts', parameter: 'ttl_seconds' },
      ],
      run(invocation) {
        // `add-token "$UNSET"` must not make a token for the whole server.
        const given = Object.values(invocation.arguments).slice(0, invocation.argumentCount);
        if (given.includes('')) throw usageError(invocation, 'The name of a tenant or object is empty');
        return sendRequest(invocation);
      },
    },
  ),
  client('list-tokens', 'List the fingerprints, rights, labels and expiries of the tokens', ''),
  client('remove-token <fingerprint>', 'Revoke a token', '3f9a...c41d'),
];

const OTHER = [
  client('migrate', 'Copy everything from a running shard-db into this server', '--from 127.0.0.1:9200', {
    flags: [
      { name: '--from', value: 'host:port', summary: 'The server to copy from (needed)' },
      { name: '--from-token', value: 'token', summary: 'A global rwx token of that server' },
      { name: '--from-tls', summary: 'Connect to that server with TLS' },
      { name: '--force', summary: 'Replace objects that already hold records or files here' },
    ],
    run: async (invocation) => (await import('./migrate/migrate.js')).migrate(invocation),
  }),
  local('migrate-files', 'Retired: says so, and exits with 1', '', {
    async run({ program }) {
      console.error(
        `migrate-files is retired. \`${program.name} migrate\` copies stored files along with the records.`,
      );
      return 1;
    },
  }),
  local('completion <shell>', 'Print the completion script for bash or zsh', 'bash', {
    choices: ['bash', 'zsh'],
    run: async (invocation) => (await import('./completion.js')).completion(invocation),
  }),
  local('help [command]', 'List the commands, or explain one', 'find', {
    run: ({ program, arguments: { command } }) => runWords(program, command === '' ? ['--help'] : [command, '--help']),
  }),
];

export const COMMAND_GROUPS: readonly Group[] = [
  { title: 'Server', commands: LIFECYCLE },
  { title: 'SQL', commands: SQL },
  { title: 'Import and export', commands: TRANSFER },
  { title: 'Records', commands: RECORDS },
  { title: 'Queries', commands: QUERIES },
  { title: 'History', commands: HISTORY },
  { title: 'Stored files', commands: FILES },
  { title: 'Schema', commands: SCHEMA },
  { title: 'Maintenance', commands: MAINTENANCE },
  { title: 'Tokens', commands: TOKENS },
  { title: 'Other', commands: OTHER },
];
