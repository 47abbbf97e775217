/** Every command through the real binary, against a real server. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { COMMAND_GROUPS } from '../../dist/cli/commands.js';
import { parserOf } from '../../dist/cli/invocation.js';
import { PROJECT } from '../support/servers.js';
import { servedWorkplace, workplace } from './support.js';

const COMMANDS = COMMAND_GROUPS.flatMap((group) => group.commands);
const FIELDS = ['name:varchar:20', 'price:numeric:8,2', 'stock:int'];
/** These have tests of their own, since they start, stop or need a second server. */
const TESTED_APART = [
  'init',
  'shell',
  'server',
  'start',
  'stop',
  'status',
  'check',
  'rekey',
  'migrate',
  'migrate-files',
];

let place;
beforeAll(async () => {
  place = await servedWorkplace();
  await place.client.run('create-object', { object: 'lamps', fields: FIELDS, indexes: ['stock'] });
  writeFileSync(join(place.folder, 'lamps.json'), '[{"id":"b","data":{"name":"Bulb","price":4,"stock":80}}]');
  writeFileSync(join(place.folder, 'people.csv'), 'name,born\nAda,1815-12-10\n');
  writeFileSync(join(place.folder, 'sold.json'), '["b"]');
  writeFileSync(join(place.folder, 'manual.pdf'), Buffer.of(0, 255, 10, 13));
});

/** What the example of each command prints, when they run in this order. */
const EXAMPLES = {
  insert: '{"status":"inserted","key":"arc"}\n',
  update: '{"status":"updated","key":"arc"}\n',
  history: /^\{"commits":\[\{"commit":3,.*"stock":2\}\},\{"commit":2,/,
  diff: /^\{"changes":\[\{"object":"lamps","key":"arc","before":.*"stock":3\},"after":.*"stock":2\}\}\]\}\n$/,
  watch: /^\{"commit":2,.*"stock":3\}\}\n\{"commit":3,.*"stock":2\}\}\n$/,
  revert: '{"status":"reverted","commit":3,"changed":0}\n',
  verify: /^\{"status":"ok"/,
  get: '{"name":"Arc","price":0,"stock":2}\n',
  exists: '{"exists":true}\n',
  find: '[{"key":"arc","value":{"name":"Arc","price":"0"}}]\n',
  aggregate: '[{"name":"Arc","sum_stock":2}]\n',
  count: '0\n',
  keys: '["arc"]\n',
  fetch: '{"results":[{"key":"arc","value":{"name":"Arc"}}],"cursor":null}\n',
  'bulk-insert': '{"inserted":1}\n',
  'bulk-delete': '{"deleted":1}\n',
  size: '{"count":1,"orphaned":1}\n',
  orphaned: '1\n',
  'vacuum-check': /^\[\{"dir":"shop","object":"lamps","count":1,"orphaned":1,/,
  vacuum: /^\{"status":"vacuumed"/,
  recount: '{"count":1}\n',
  sequence: '{"sequence":"serial","value":1}\n',
  query: '["shop"]\n',
  sql: 'name,stock\nArc,2\n',
  tables: /│ lamps │/,
  describe: /│ stock .*lamps holds 1 row\n$/s,
  drop: /old_lamps/,
  'put-file': '{"status":"stored","filename":"manual.pdf","bytes":4}\n\n',
  'get-file': '',
  'get-file-path': /^\{"path":".*\/shop\/lamps\/files\/manual.pdf"\}\n$/,
  'list-files': /^\{"files":\["manual.pdf"\],"total":1,/,
  'delete-file': '{"status":"deleted","filename":"manual.pdf"}\n',
  'db-dirs': '["shop"]\n',
  'list-objects': '{"dir":"shop","objects":["lamps"]}\n',
  'describe-object': /"indexes":\["stock"\].*"record_count":1/,
  'add-index': '{"status":"indexed","field":"name+stock"}\n',
  reindex: /^\{"status":"reindexed","objects":1,"skipped":0,"indexes":2,/,
  'remove-index': '{"status":"removed","field":"name+stock"}\n',
  'edit-field': '{"status":"edited","fields":1,"rebuilt":false}\n',
  'export-schema': '',
  'import-schema': '',
  'drop-object': '{"status":"not_found","dir":"shop","object":"old_lamps"}\n',
  import: 'Imported 1 row into the new table people\n',
  export: '',
  stats: /^[^{].*uptime|^uptime/is,
  'stats-prom': /^# TYPE shard_db_uptime_seconds gauge$/m,
  'shard-stats': /^[^{[].*\n.*\n/,
  backup: /^\{"status":"backed_up","path":/,
  restore: /^\{"status":"restored"/,
  'list-backups': /"name":"\d{8}_\d{6}"/,
  'delete-backup': /^\{"status":"deleted","name":"\d{8}_\d{6}"\}\n$/,
  'set-dir': /^\{"status":"dir_updated","dir":"shop","max_bytes":1000000000,/,
  'add-token': /^\{"status":"token_added","scope":"shop","perm":"r","label":"reports","token":"[\da-f]{64}"\}\n$/,
  'list-tokens': /"scope":"shop","perm":"r","label":"reports"/,
  'remove-token': '{"status":"token_not_found"}\n',
  delete: '{"status":"deleted","key":"arc"}\n',
  truncate: '{"status":"truncated","object":"lamps"}\n',
  completion: /^complete -F _shardwell shardwell$/m,
  help: /^Usage: shardwell find /,
};

test('every command is tested, has help with an example, and is in the manual', () => {
  const names = COMMANDS.map(({ name }) => name);
  expect([...Object.keys(EXAMPLES), ...TESTED_APART].sort()).toEqual(names.sort());
  const root = parserOf({ name: 'shardwell', groups: COMMAND_GROUPS });
  const helpOf = (parser) => {
    let text = '';
    parser.configureOutput({ writeOut: (part) => (text += part) }).outputHelp();
    return text;
  };
  const manual = readFileSync(join(PROJECT, 'docs/cli.md'), 'utf8');
  for (const command of COMMANDS) {
    const help = helpOf(root.commands.find((parser) => parser.name() === command.name));
    expect(help).toContain(`Example:\n  ${`shardwell ${command.name} ${command.example}`.trim()}`);
    expect(helpOf(root)).toContain(`\n  ${command.name}`);
    expect(manual).toMatch(new RegExp(`\`${command.name}[ \`]`));
    for (const flag of command.flags) {
      expect(help).toContain(flag.name);
    }
  }
});

test.each(Object.entries(EXAMPLES))('the example of %s', async (name, expected) => {
  const { example } = COMMANDS.find((command) => command.name === name);
  const stdout = typeof expected === 'string' ? expected : expect.stringMatching(expected);
  // The examples name a backup by a date of their own.
  const backup = name === 'restore' ? '"$PWD"/db/shop/lamps/backup/*' : '$(ls db/shop/lamps/backup)';
  const dated = example.replace('20260131_235900', () => backup);
  expect(await place.shell(`shardwell ${name} ${dated}`)).toMatchObject({ code: 0, stdout });
});

test('a token is added with an expiry and removed, and an empty name does not widen it to the server', async () => {
  const add = (...words: string[]) => place.cli(['add-token', ...words]);
  const { token, ...terms } = JSON.parse((await add('shop', 'lamps', '--expires-at', '2099-01-31T00:00:00Z')).stdout);
  expect(terms).toMatchObject({ scope: 'shop/lamps', expires_at: '2099-01-31T00:00:00.000Z' });
  expect(JSON.parse((await add('shop', '--ttl-seconds', '60')).stdout)).toHaveProperty('expires_at');
  const removed = await place.cli(['remove-token', `${token.slice(0, 4)}...${token.slice(-4)}`]);
  expect(JSON.parse(removed.stdout).status).toBe('token_removed');
  expect(await add('')).toMatchObject({ code: 1, stderr: expect.stringContaining('is empty') });
});

test('an error reply is printed as JSON on stdout, with exit code 1', async () => {
  const onAbsentObject = [
    ['get', 'k'],
    ['exists', 'k'],
    ['size'],
    ['find'],
    ['drop'],
    ['bulk-insert', 'lamps.json'],
    ['put-file', 'manual.pdf'],
    ['get-file', 'manual.pdf', 'never.pdf'],
  ];
  for (const [name, ...rest] of onAbsentObject) {
    const { code, stdout, stderr } = await place.cli([name, 'shop', 'absent', ...rest]);
    expect([name, code, JSON.parse(stdout).code, stderr]).toEqual([name, 1, 'object_not_found', '']);
  }
  expect(existsSync(join(place.folder, 'never.pdf'))).toBe(false);
});

test('a record or an aggregate with a member called "error" is no error', async () => {
  await place.client.run('create-object', { object: 'faults', fields: ['error:varchar:20', 'code:varchar:20'] });
  await place.client.run('insert', { object: 'faults', key: 'k', value: { error: 'Not found', code: 'not_found' } });
  const stdout = '{ "error":"Not found","code":"not_found"}\n';
  const query = (request) => place.cli(['query', JSON.stringify({ dir: 'shop', object: 'faults', ...request })]);
  expect(await place.cli(['get', 'shop', 'faults', 'k'])).toMatchObject({ code: 0, stdout });
  expect(await place.cli(['get', 'shop', 'faults', 'absent'])).toMatchObject({
    code: 1,
    stdout: stdout.replace(' ', ''),
  });
  expect(await query({ mode: 'get', key: 'k' })).toMatchObject({ code: 0, stdout });
  const aggregate = (field) => query({ mode: 'aggregate', aggregates: [{ fn: 'max', field, alias: 'error' }] });
  expect(await aggregate('error')).toMatchObject({ code: 0, stdout: '{ "error":"Not found"}\n' });
  expect(await aggregate('absent')).toMatchObject({ code: 1 });
});

test('arguments may start with a dash, and numbers keep every digit', async () => {
  await place.client.run('create-object', { object: 'big', fields: ['n:long'] });
  const value = '{"n":-9007199254740993}';
  for (const key of ['-5', '-h']) {
    expect(await place.cli(['insert', 'shop', 'big', key, value])).toMatchObject({ code: 0 });
  }
  expect(await place.cli(['insert', 'shop', 'big', '--', '--help', '{\n"n":1\n}'])).toMatchObject({ code: 0 });
  expect((await place.client.ask('keys', { object: 'big' })).sort()).toEqual(['--help', '-5', '-h']);
  expect(await place.cli(['get', 'shop', 'big', '-5'])).toMatchObject({ code: 0, stdout: `${value}\n` });
  expect(await place.cli(['aggregate', 'shop', 'big', '[{"fn":"count"}]', '', value])).toMatchObject({
    stdout: '{"count":2}\n',
  });
  expect(await place.cli(['size', 'shop', 'big'])).toMatchObject({ stdout: '{"count":3}\n' });
});

test("a word that only starts like a short flag is an argument, and a flag's value may start with dashes", async () => {
  const { stdout } = await place.cli(['add-index', 'shop', 'lamps', '-foo', '-f']);
  expect(JSON.parse(stdout).error).toContain('[-foo]');
  for (const [words, name] of [
    [['--object', '-V'], '-V'],
    [['--object=--a=b'], '--a=b'],
  ]) {
    await place.client.run('create-object', { object: name, fields: ['n:int'] });
    const { path } = await place.client.ask('backup', { object: name });
    const restored = await place.cli(['restore', ...words, 'shop', '--', basename(path)]);
    expect(JSON.parse(restored.stdout)).toMatchObject({ status: 'restored' });
  }
});

test('a JSON argument cannot add parameters to its request', async () => {
  const { code, stdout } = await place.cli(['insert', 'shop', 'lamps', 'k', '{},"if_not_exists":true']);
  expect([code, JSON.parse(stdout).code]).toEqual([1, 'invalid_json']);
  expect(await place.client.ask('exists', { object: 'lamps', key: 'k' })).toBe(false);
});

test('stored files keep their bytes, and an error never passes for one', async () => {
  expect(await place.cli(['put-file', 'shop', 'lamps', join(place.folder, 'manual.pdf')])).toMatchObject({ code: 0 });
  expect(await place.cli(['put-file', 'shop', 'lamps', 'manual.pdf', '--if-not-exists'])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('"file exists"'),
  });
  expect(await place.shell('shardwell get-file shop lamps manual.pdf | cmp - manual.pdf')).toMatchObject({ code: 0 });
  expect(await place.shell('shardwell get-file shop lamps manual.pdf b.pdf && cmp b.pdf manual.pdf')).toMatchObject({
    code: 0,
    stderr: '{"status":"ok","filename":"manual.pdf","bytes":4,"out":"b.pdf"}\n',
  });
  expect(await place.cli(['get-file', 'shop', 'lamps', 'absent'])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('"file not found"'),
    stderr: expect.stringContaining('"file not found"'),
  });
});

test.each([
  [[], /^Usage: shardwell <command>/],
  [['fnid'], /unknown command 'fnid'\n\(Did you mean find\?\)/],
  [['help', 'fnid'], /unknown command 'fnid'/],
  [['--db', 'shop', 'tables'], /Flags go after the command/],
  [['get', 'shop'], /missing required argument 'object'\nUsage: shardwell get <dir> <object> <key>/],
  [['get', 'shop', 'lamps', 'a', '-b'], /too many arguments.*\nQuote an argument/],
  [['db-dirs', '--prot', '1'], /unknown option '--prot'\n\(Did you mean --port\?\)/],
  [['db-dirs', '--tokne=secret'], /unknown option '--tokne=\.\.\.'\n/],
  [['db-dirs', '--tls=no'], /unknown option '--tls=\.\.\.'\n/],
  [['db-dirs', '--token'], /'--token <token>' argument missing/],
  [['db-dirs', '--token', '--tls'], /needs a value/],
  [['db-dirs', '--token='], /needs a value/],
  [['db-dirs', '--port', 'http'], /PORT must be a whole number/],
  [['put-file', 'shop', 'lamps', 'absent.pdf'], /Cannot read absent.pdf: no such file or directory\n/],
  [['completion', 'fish'], /choices are bash, zsh/],
  [['migrate', '--from', 'localhost'], /--from HOST:PORT/],
  [['migrate-files'], /retired/],
])('%j is refused on stderr', async (args, message) => {
  expect(await place.cli(args)).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching(message) });
});

test('--help and --version need no server, and use the name that the binary was called by', async () => {
  const { code, stdout } = await workplace().shell('./shard-db --help && ./shard-db get x --help && ./shard-db -V');
  expect(code).toBe(0);
  expect(stdout).toMatch(/^Usage: shard-db <command>.*Example:\n {2}shard-db get shop lamps arc\n\d+\.\d+\.\d+\n$/s);
});

test("a script written for shard-db's binary works: several keys, a grouping, a condition and a dry run", async () => {
  const client = await place.server.connect({ dir: 'default' });
  await client.run('create-object', { object: 'users', fields: ['name:varchar:9'] });
  await client.run('create-object', { object: 'orders', fields: ['status:varchar:9'] });
  await client.run('bulk-insert', { object: 'users', records: { u1: { name: 'Ida' }, u3: { name: 'Ola' } } });
  await client.run('bulk-insert', {
    object: 'orders',
    records: { o1: { status: 'pending' }, o2: { status: 'cancelled' } },
  });
  const hasStatus = (value) => [{ field: 'status', op: 'eq', value }];
  const query = async (mode, object, parameters, indent = 1) => {
    const request = JSON.stringify({ mode, dir: 'default', object, ...parameters }, undefined, indent);
    const { code, stdout } = await place.shell(`./shard-db query '${request}'`);
    return [code, JSON.parse(stdout)];
  };
  expect(await query('get', 'users', { keys: ['u1', 'u2', 'u3'] }, 0)).toEqual([
    0,
    { u1: { name: 'Ida' }, u2: null, u3: { name: 'Ola' } },
  ]);
  expect(
    await query('aggregate', 'orders', { group_by: ['status'], aggregates: [{ fn: 'count', alias: 'n' }] }),
  ).toEqual([
    0,
    expect.arrayContaining([
      { status: 'pending', n: 1 },
      { status: 'cancelled', n: 1 },
    ]),
  ]);
  const payment = { key: 'o1', value: { status: 'paid' }, if: hasStatus('pending') };
  expect(await query('update', 'orders', payment)).toEqual([0, { status: 'updated', key: 'o1' }]);
  expect(await query('update', 'orders', payment)).toMatchObject([1, { error: 'condition_not_met' }]);
  expect(await query('bulk-delete', 'orders', { criteria: hasStatus('cancelled'), dry_run: true })).toEqual([
    0,
    { matched: 1, deleted: 0, skipped: 0, dry_run: true },
  ]);
});

test('the session in the manual prints what its comments say', async () => {
  const [, script] = /^```sh\n(.*?)^```/ms.exec(readFileSync(join(PROJECT, 'docs/cli.md'), 'utf8'));
  const { code, stdout } = await (await servedWorkplace()).shell(`set -e\n${script}`);
  expect([code, ...stdout.trim().split('\n')]).toEqual([
    0,
    ...[...script.matchAll(/^# (.*)$/gm)].map(([, line]) => line),
  ]);
});
