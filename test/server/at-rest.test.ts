/** Compression and encryption, through the real server and its files. */
import { cpSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { readSecret } from '../../dist/server/secret.js';
import { checksum } from '../../dist/storage/checksum.js';
import { Random, range, SEED } from '../support/random.js';
import { filesUnder, runCli, startInProcess, startProcess, temporaryFolder } from '../support/servers.js';

const random = new Random(SEED);
const AT = { dir: 'shop', object: 'notes' };
const MARK = 'CANARY';
const FILE = Buffer.from(`${MARK} file `.repeat(900)).toString('base64');
const KEY = { ENCRYPTION_KEY_FILE: 'db.key' };
const PASSWORD = { ENCRYPTION_PASSWORD_FILE: 'db.password' };

function workplace() {
  const folder = temporaryFolder();
  writeFileSync(join(folder, 'db.key'), `${random.bytes(32).toString('hex')}\n`);
  writeFileSync(join(folder, 'other.key'), random.bytes(32));
  writeFileSync(join(folder, 'db.password'), 'correct hörse\n');
  return folder;
}

const recordsOf = (count: number, words: number) =>
  Object.fromEntries(
    range(count).map((n) => [`${MARK}-key-${n}`, { n, tag: `${MARK}-${n % 7}`, body: `${MARK} ${n} `.repeat(words) }]),
  );

/** Leaves records in shard files and the journal, an index, a saved key directory, a stored file and a backup. */
async function fill(server) {
  const [client, records] = [await server.connect(AT), recordsOf(4000, 50)];
  await client.run('create-object', {
    fields: ['n:int', `tag:varchar:20:default=${MARK}`, 'body:text'],
    indexes: ['tag'],
  });
  await client.run('bulk-insert', { records });
  await client.run('put-file', { filename: 'f', data: FILE });
  await client.run('add-token', { token: 'a-token-of-the-object', perm: 'r' });
  await client.run('vacuum');
  await client.run('verify');
  const { path } = await client.run('backup');
  await client.ask('sql', { sql: `SELECT '${MARK}'::int FROM notes WHERE key = '${MARK}-key-1'` });
  await client.run('insert', { key: `${MARK}-late`, value: { n: -1, body: MARK } });
  return { backup: path, records, all: { ...records, [`${MARK}-late`]: { n: -1, tag: MARK, body: MARK } } };
}

async function expectWhole(server, records, place = AT) {
  const client = await server.connect(place);
  expect(await client.text('find', { criteria: [], format: 'dict' }).then(JSON.parse)).toEqual(records);
  expect(await client.run('count', { criteria: { tag: `${MARK}-3` } })).toBe(571);
  expect(await client.run('get-file', { filename: 'f' })).toMatchObject({ data: FILE });
  expect(await client.run('verify')).toMatchObject({ status: 'ok' });
  return client;
}

const endingsWithMark = (folder: string) =>
  [
    ...new Set(
      filesUnder(join(folder, 'db'))
        .filter((path) => readFileSync(path).includes(MARK))
        .map((path) => path.split(/[./]/).at(-1)),
    ),
  ].sort();
const snapshotOf = (folder: string) => filesUnder(join(folder, 'db')).map((path) => [path, statSync(path).mtimeMs]);

test('with a key, nothing readable reaches the disk; and a wrong key starts nothing and changes nothing', async () => {
  const folder = workplace();
  const first = await startProcess(folder, { ...KEY, LOG_LEVEL: 4, SLOW_QUERY_MS: 1, CACHE_MB: 1 });
  const { all } = await fill(first);
  expect(await (await first.connect(AT)).ask('get-file-path', { filename: 'f' })).toMatchObject({
    code: 'unsupported',
  });
  await first.kill();
  expect(filesUnder(folder, '.keys')).not.toEqual([]);
  expect(endingsWithMark(folder)).toEqual([]);

  const before = snapshotOf(folder);
  const refusal = (settings) => expect(startInProcess(folder, settings)).rejects;
  await refusal({}).toMatchObject({ code: 'wrong_key', hint: 'Set ENCRYPTION_KEY_FILE.' });
  await refusal({ ENCRYPTION_KEY_FILE: 'other.key' }).toThrow('is encrypted with another key');
  await refusal(PASSWORD).toThrow('is encrypted with a key, and none is given');
  await refusal({ ENCRYPTION_KEY_FILE: 'absent' }).toThrow('it cannot be read (ENOENT)');
  expect(snapshotOf(folder)).toEqual(before);
  expect(await runCli(folder, ['check', '--encryption-key-file', 'db.key'])).toMatchObject({ code: 0 });

  const second = await startInProcess(folder, KEY);
  await expectWhole(second, all);
  await second.stop();
  rmSync(join(folder, 'db/.keyring'));
  for (const settings of [KEY, {}]) await refusal(settings).toThrow('.keyring is missing');
});

test('rekey encrypts a database that was killed, and changes its secret; its backups go to other servers', async () => {
  const [folder, elsewhere] = [workplace(), workplace()];
  const plain = await startProcess(folder);
  const { all, records, backup } = await fill(plain);
  expect((await runCli(folder, ['rekey', '--new-key-file', 'db.key'])).stderr).toContain('is in use');
  await plain.kill();
  expect(endingsWithMark(folder)).toEqual([
    'catalog',
    'f',
    'index',
    'manifest',
    'manifest-copy',
    'records',
    'segment',
    'shard',
  ]);
  cpSync(backup, join(elsewhere, 'plain'), { recursive: true });
  await expect(startInProcess(folder, KEY)).rejects.toMatchObject({ hint: expect.stringContaining('rekey') });

  expect(await runCli(folder, ['rekey', '--new-key-file', 'db.key'])).toMatchObject({ code: 0, stderr: '' });
  expect(endingsWithMark(folder)).toEqual([]);
  cpSync(backup, join(elsewhere, 'keyed'), { recursive: true });
  const change = (key: string) =>
    runCli(folder, ['rekey', '--encryption-key-file', key, '--new-password-file', 'db.password']);
  expect(await change('other.key')).toMatchObject({ code: 1, stderr: expect.stringContaining('another key') });
  expect(await change('db.key')).toMatchObject({ code: 0, stdout: expect.stringContaining('and 1 backup in it') });
  await expect(startInProcess(folder, KEY)).rejects.toMatchObject({ code: 'wrong_key' });
  const rekeyed = await startInProcess(folder, PASSWORD);
  expect(await (await expectWhole(rekeyed, all)).run('list-tokens')).toHaveLength(1);
  expect(rekeyed.log()).not.toContain('rebuilding');

  const other = await startInProcess(elsewhere, PASSWORD);
  const restore = async (dir: string, from: string) => (await other.connect({ ...AT, dir })).ask('restore', { from });
  for (const [dir, from] of [
    ['a', backup],
    ['b', join(elsewhere, 'plain')],
  ]) {
    expect(await restore(dir, from)).toMatchObject({ status: 'restored' });
    await expectWhole(other, records, { ...AT, dir });
  }
  expect(await restore('c', join(elsewhere, 'keyed'))).toMatchObject({ code: 'wrong_key' });
  expect(endingsWithMark(elsewhere)).toEqual([]);
  const keyless = await (await startInProcess(temporaryFolder())).connect(AT);
  expect(await keyless.ask('restore', { from: backup })).toMatchObject({ code: 'wrong_key' });
});

test('a key or a password is read however it was saved, and a weak key is refused', () => {
  const [path, key] = [join(temporaryFolder(), 'secret'), random.bytes(32)];
  const read = (content, isKey = true) => {
    writeFileSync(path, content);
    return Buffer.from(readSecret(['key', isKey ? path : ''], ['password', isKey ? '' : path]).bytes);
  };
  const savings = (text: string) => [
    text,
    `${text}\n`,
    `\ufeff${text}\r\n`,
    Buffer.from(`\ufeff${text}\r\n`, 'utf16le'),
  ];
  for (const content of [key, ...savings(key.toString('hex')), ...savings(key.toString('base64'))])
    expect(read(content)).toEqual(key);
  for (const content of savings(' e\u0301 b')) expect(read(content, false).toString()).toBe(' é b');
  for (const content of ['', 'x'.repeat(32), key.subarray(1), key.toString('hex').slice(1)])
    expect(() => read(content)).toThrow('32 random bytes');
  for (const content of ['', '\n', 'a\nb']) expect(() => read(content, false)).toThrow('one line');
  expect(() => readSecret(['key', path], ['password', path])).toThrow('not both');
});

test('compression can change at every start, changes no answer, and vacuum brings old records to it', async () => {
  const folder = temporaryFolder();
  const model = { ...recordsOf(300, 400), noise: { n: 1, tag: 'x', body: random.bytes(600).toString('base64') } };
  const sizes = [];
  for (const [round, COMPRESSION] of ['none', 'lz4', 'zstd:9', 'none'].entries()) {
    const server = await startInProcess(folder, { COMPRESSION, CACHE_MB: 1 });
    const client = await server.connect(AT);
    if (round === 0) {
      await client.run('create-object', {
        fields: ['n:int', 'tag:varchar:20', 'body:text'],
        indexes: ['tag'],
        ttl_seconds: 9000,
      });
      await client.run('bulk-insert', { records: model });
    }
    const expectAnswers = async () => {
      expect(await client.run('find', { criteria: [], format: 'dict' })).toEqual(model);
      for (const _ of range(2))
        expect(await client.run('get', { key: `${MARK}-key-5` })).toEqual(model[`${MARK}-key-5`]);
      expect(await client.run('find', { criteria: { tag: `${MARK}-5` } })).toHaveLength(43);
      expect(await client.run('count', { criteria: [{ field: 'body', op: 'ends', value: ' 15 ' }] })).toBe(1);
    };
    await expectAnswers();
    await client.run('vacuum');
    sizes.push(filesUnder(folder, '.shard').reduce((total, path) => total + statSync(path).size, 0));
    const { latest } = await client.run('history');
    await client.run('bulk-update', { criteria: { tag: `${MARK}-5` }, value: { tag: 'moved', n: { $incr: 1 } } });
    await client.run('update', { key: `${MARK}-key-6`, value: { n: 6 } });
    expect(await client.run('find', { criteria: [], format: 'dict', as_of: latest })).toEqual(model);
    expect(await client.run('revert', { object: undefined, to: latest })).toMatchObject({ changed: 43 });
    await expectAnswers();
    if (round === 2) await client.run('restore', { from: (await client.run('backup')).path, force: true });
    await expectAnswers();
    await server.stop();
    if (round === 2) expect(await runCli(folder, ['check'])).toMatchObject({ code: 0 });
  }
  const [plain, lz4, zstd, plainAgain] = sizes;
  expect([lz4 < plain / 10, zstd < lz4, plainAgain]).toEqual([true, true, plain]);
});

test('damage to an encrypted, compressed shard file or journal is named, and repaired', async () => {
  const folder = workplace();
  const settings = { ...KEY, COMPRESSION: 'zstd' };
  const first = await startProcess(folder, settings);
  const { all } = await fill(first);
  await (await first.connect(AT)).run('put-file', { filename: '.keyring', data: FILE });
  await (await first.connect(AT)).run('put-file', { filename: 'catalog', data: FILE });
  await first.kill();
  const [shard] = filesUnder(folder, '.shard');
  for (const [path, at] of [
    [shard, 20_000],
    [filesUnder(folder, '.segment').at(-1), 14],
  ]) {
    const bytes = readFileSync(path);
    writeFileSync(path, bytes.fill(bytes[at] ^ 1, at, at + 1));
  }
  const check = (...flags) => runCli(folder, ['check', '--encryption-key-file', 'db.key', ...flags]);
  expect(await check()).toMatchObject({ code: 1, stdout: expect.stringContaining(shard) });
  expect(await check('--repair')).toMatchObject({ code: 0, stdout: expect.stringContaining('lost: ') });
  expect(endingsWithMark(folder)).toEqual([]);
  const client = await (await startInProcess(folder, settings)).connect(AT);
  const kept = await client.run('find', { criteria: [], format: 'dict' });
  expect(all).toMatchObject(kept);
  expect(Object.keys(all).length - Object.keys(kept).length).toBeLessThan(10);
  expect([kept[`${MARK}-late`].n, (await client.run('get-file', { filename: 'catalog' })).data]).toEqual([-1, FILE]);
});

test('a record that passes its checksum and cannot be expanded is lost to a repair, and holds up no scan', async () => {
  const folder = temporaryFolder();
  const first = await startInProcess(folder, { COMPRESSION: 'lz4' });
  const writer = await first.connect(AT);
  await writer.run('create-object', { fields: ['body:text'] });
  await writer.run('insert', { key: 'a', value: { body: MARK.repeat(900) } });
  await first.stop();
  const path = filesUnder(folder, '.shard').find((shard) => readFileSync(shard).includes(MARK));
  const bytes = readFileSync(path);
  bytes.fill(0xff, bytes.length - 20).writeInt32LE(checksum(bytes, 36, bytes.length), 32);
  writeFileSync(path, bytes);
  expect(await runCli(folder, ['check', '--repair'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/lost: .*key "a"/),
  });
  expect(await (await (await startInProcess(folder)).connect(AT)).run('find', { criteria: [] })).toEqual([]);
});

test('an append to an encrypted shard file leaves every byte that was synced', async () => {
  const folder = workplace();
  let synced = new Map();
  for (const round of range(3)) {
    const server = await startProcess(folder, KEY);
    const client = await server.connect(AT);
    await client.run('create-object', { fields: ['n:int'], if_not_exists: true });
    await client.run('bulk-insert', { records: Object.fromEntries(range(30).map((n) => [`${round}-${n}`, { n }])) });
    expect(await client.run('size')).toBe(30 * (round + 1));
    await server.stop();
    for (const [path, bytes] of synced) expect(readFileSync(path).subarray(0, bytes.length).equals(bytes)).toBe(true);
    synced = new Map(filesUnder(folder, '.shard').map((path) => [path, readFileSync(path)]));
  }
  expect(synced.size).toBeGreaterThan(4);
});

test("encrypted files that are swapped fail: stored files with their checksums, shards, backups' parts, tenants", async () => {
  const folder = workplace();
  const server = await startProcess(folder, KEY);
  const backups = {};
  for (const dir of ['north', 'south', 'east', 'west']) {
    const client = await server.connect({ dir, object: 'notes' });
    await client.run('create-object', { fields: ['t:varchar:5'] });
    await client.run('insert', { key: 'a', value: { t: dir.slice(0, 4) } });
    for (const filename of ['f', 'g']) await client.run('put-file', { filename, data: btoa(dir + filename) });
    backups[dir] = (await client.run('backup')).path;
  }
  await server.stop();
  const swap = (one: string, other: string) => {
    const [first, second, between] = [one, other, 'between'].map((path) => resolve(folder, 'db', path));
    for (const [from, to] of [
      [first, between],
      [second, first],
      [between, second],
    ])
      renameSync(from, to);
  };
  swap('north/notes/files/f', 'north/notes/files/g');
  swap('north/notes/.checksums/f', 'north/notes/.checksums/g');
  swap('north/notes/data-1', 'south/notes/data-1');
  swap(`${backups.north}/0.records`, `${backups.south}/0.records`);
  swap('east', 'west');

  const restarted = await startProcess(folder, KEY);
  const client = await restarted.connect({ object: 'notes' });
  const replies = [
    await client.ask('get-file', { dir: 'north', filename: 'f' }),
    await client.ask('get', { dir: 'south', key: 'a' }),
    await client.ask('restore', { dir: 'copy', from: backups.north }),
    await client.ask('get', { dir: 'east', key: 'a' }),
  ];
  expect(replies.map(({ code }) => code)).toEqual(replies.map(() => 'data_damaged'));
  await restarted.stop();

  const before = snapshotOf(folder).filter(([path]) => !path.endsWith('.lock'));
  const repair = await runCli(folder, ['check', '--repair', '--encryption-key-file', 'db.key']);
  expect(repair.stderr).toContain('was encrypted for a tenant of another name');
  expect(snapshotOf(folder).filter(([path]) => !path.endsWith('.lock'))).toEqual(before);
});
