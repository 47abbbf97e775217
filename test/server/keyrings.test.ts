/** What a start, `check` and `rekey` do with keyrings that do not fit, and with what killed commands leave. */
import { cpSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, expect, test, vi } from 'vitest';
import { checksum } from '../../dist/storage/checksum.js';
import { nodeDisk } from '../../dist/storage/disk/node-disk.js';
import { FILE_HEADER_BYTES } from '../../dist/storage/file-format.js';
import { FRAME_HEADER_BYTES } from '../../dist/storage/journal/journal-format.js';
import { filesUnder, runCli, startInProcess, temporaryFolder } from '../support/servers.js';

const AT = { dir: 'shop', object: 'notes' };
const MARK = 'CANARY';
const KEY = { ENCRYPTION_KEY_FILE: 'db.key' };
const WITH_KEY = ['--encryption-key-file', 'db.key'];
const REKEY = ['rekey', '--new-key-file', 'new.key'];

function copyOf(folder: string) {
  const copy = temporaryFolder();
  cpSync(folder, copy, { recursive: true });
  return copy;
}

/** `killed` is a copy of the running server's files, and has the insert only in its journal. */
async function database(settings = {}) {
  const stopped = temporaryFolder();
  writeFileSync(join(stopped, 'db.key'), '0123456789abcdef'.repeat(4));
  writeFileSync(join(stopped, 'new.key'), 'fedcba9876543210'.repeat(4));
  const server = await startInProcess(stopped, { ...settings, WORKERS: 1 });
  const client = await server.connect(AT);
  await client.run('create-object', { fields: [`body:varchar:20:default=${MARK}`] });
  await client.run('put-file', { filename: '.keyring', data: btoa(MARK) });
  const backup = (await client.run('backup')).path.slice(stopped.length);
  await client.run('insert', { key: 'late', value: {} });
  const killed = copyOf(stopped);
  await server.stop();
  return { stopped, killed, backup };
}

let [own, foreign, plain]: Awaited<ReturnType<typeof database>>[] = [];
beforeAll(async () => {
  [own, foreign, plain] = await Promise.all([database(KEY), database(KEY), database()]);
});

function put(path: string, content: Buffer | string) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
}

const keyringOf = (folder: string) => readFileSync(join(folder, 'db/.keyring'));
const filesHolding = (folder: string, content: Buffer | string) =>
  filesUnder(join(folder, 'db')).filter((path) => readFileSync(path).includes(content));
const contentsOf = (folder: string) =>
  filesUnder(join(folder, 'db'))
    .filter((path) => !path.endsWith('.lock'))
    .map((path) => [path, readFileSync(path, 'base64')]);

async function expectRefusal(folder: string, command: string[], words: string) {
  const before = contentsOf(folder);
  expect(await runCli(folder, command)).toMatchObject({ code: 1, stderr: expect.stringContaining(words) });
  expect(contentsOf(folder)).toEqual(before);
}

test.concurrent.each([
  ['a killed server', () => own.killed, [['check'], ['check', '--repair']]],
  ['a stopped server', () => own.stopped, [['check', '--repair'], REKEY]],
  ['a plain server', () => plain.stopped, [['check', '--repair']]],
])("another root's keyring in the files of %s is refused, and nothing changes", async (_, source, commands) => {
  const folder = copyOf(source());
  put(join(folder, 'db/.keyring'), keyringOf(foreign.stopped));
  const before = contentsOf(folder);
  await expect(startInProcess(folder, KEY)).rejects.toMatchObject({ code: 'wrong_key' });
  expect(contentsOf(folder)).toEqual(before);
  for (const command of commands) await expectRefusal(folder, [...command, ...WITH_KEY], 'of its keyring');
});

test("another root's journal is refused, though the manifests fit", async () => {
  const folder = copyOf(own.stopped);
  cpSync(join(foreign.killed, 'db/.journal'), join(folder, 'db/.journal'), { recursive: true });
  const before = contentsOf(folder);
  await expect(startInProcess(folder, KEY)).rejects.toMatchObject({ code: 'wrong_key' });
  expect(contentsOf(folder)).toEqual(before);
});

test("a repair does not give up a tenant that is under another root's key", async () => {
  const folder = copyOf(own.stopped);
  cpSync(join(foreign.stopped, 'db/shop'), join(folder, 'db/guest'), { recursive: true });
  await (await startInProcess(folder, KEY)).stop();
  await expectRefusal(folder, ['check', '--repair', ...WITH_KEY], 'db/guest');
});

test('a last frame that passes its checksum and fails its seal is damage, and no torn write', async () => {
  const folder = copyOf(own.killed);
  const [path] = filesUnder(folder, '.segment');
  const bytes = readFileSync(path);
  const start = bytes.lastIndexOf(bytes.subarray(FILE_HEADER_BYTES, FILE_HEADER_BYTES + 6));
  const end = start + FRAME_HEADER_BYTES + bytes.readUInt32LE(start + 16);
  bytes[end - 1] ^= 1;
  bytes.writeInt32LE(checksum(bytes, start + 10, end), start + 6);
  put(path, bytes);
  await expect(startInProcess(folder, KEY)).rejects.toMatchObject({ code: 'data_damaged', offset: start });
  const repaired = await runCli(folder, ['check', '--repair', ...WITH_KEY]);
  expect(repaired).toMatchObject({ code: 0, stdout: expect.stringContaining('fails its authentication') });
});

test('a repair keeps the very bytes of the encrypted files that it replaces', async () => {
  const folder = copyOf(own.stopped);
  const damaged = ['shop/.manifest', 'shop/notes/.checksums/.keyring'].map((name, place) => {
    const bytes = readFileSync(join(folder, 'db', name));
    put(join(folder, 'db', name), place === 0 ? bytes.fill(1, 600, 610) : bytes.fill(1, 0, 512));
    return { name, bytes };
  });
  expect(await runCli(folder, ['check', '--repair', ...WITH_KEY])).toMatchObject({ code: 0 });
  for (const { name, bytes } of damaged)
    expect(readFileSync(join(folder, 'db/.damaged', name)).equals(bytes)).toBe(true);
});

test('rekey leaves no keyring of the old secret, and names the backups that it cannot change', async () => {
  const folder = copyOf(own.stopped);
  const old = keyringOf(folder);
  for (const name of ['shop/notes/backup/.draft/.keyring', 'shop/backup/.draft/.draft-.keyring'])
    put(join(folder, 'db', name), old);
  cpSync(own.stopped + own.backup, join(folder, 'db/emptied/backup/1'), { recursive: true });
  cpSync(foreign.stopped + foreign.backup, join(folder, 'db/shop/backup/foreign'), { recursive: true });
  const { code, stdout } = await runCli(folder, [...REKEY, ...WITH_KEY]);
  expect(filesHolding(folder, old)).toEqual([]);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/2 backups in it.*backup\/foreign: .*another data key/s)]);
  expect(await runCli(folder, [...REKEY, ...WITH_KEY])).toMatchObject({ code: 0 });
});

test('rekey goes on past a backup whose keyring is damaged, and names it', async () => {
  const folder = copyOf(own.stopped);
  put(join(folder + own.backup, '.keyring'), keyringOf(folder).fill(0, 40, 41));
  const rekeyed = await runCli(folder, [...REKEY, ...WITH_KEY]);
  expect(rekeyed).toMatchObject({ code: 0, stdout: expect.stringContaining(`${own.backup}: its keyring is`) });
});

test('rekey encrypts what killed commands have left, and names the folders that are not its own', async () => {
  const folder = copyOf(plain.stopped);
  for (const name of ['.journal-draft', '.journal-repaired'])
    cpSync(join(plain.killed, 'db/.journal'), join(folder, 'db', name), { recursive: true });
  cpSync(plain.stopped + plain.backup, join(folder, 'db/emptied/notes/backup/1'), { recursive: true });
  for (const name of ['young/.draft-.manifest', 'young/notes/files/a', 'exports/notes.csv'])
    put(join(folder, 'db', name), MARK);
  put(join(folder, 'db/young/tokens.conf'), '');
  const { code, stdout } = await runCli(folder, REKEY);
  expect(filesHolding(folder, MARK)).toEqual([join(folder, 'db/exports/notes.csv')]);
  expect([code, stdout.match(/(?<=^left: .*\/db\/)\S+(?=:)/gm)]).toEqual([0, ['exports']]);
});

test('rekey waits for a killed repair, whose journal is the only one', async () => {
  const folder = copyOf(plain.killed);
  renameSync(join(folder, 'db/.journal'), join(folder, 'db/.journal-repaired'));
  await expectRefusal(folder, REKEY, 'check --repair');
  expect(existsSync(join(folder, 'db/.keyring'))).toBe(false);
});

test("with a key, the log gets an unexpected error's stack, and only the client its message", async () => {
  const folder = copyOf(own.stopped);
  const fault = vi.spyOn(nodeDisk, 'open');
  const server = await startInProcess(folder, KEY);
  const client = await server.connect(AT);
  fault.mockImplementation(() => JSON.parse(`${MARK}\n${MARK}`));
  const reply = await client.ask('get-file', { filename: '.keyring' }).finally(() => fault.mockRestore());
  await server.stop();
  expect(reply).toMatchObject({ code: 'internal_error', error: expect.stringContaining(MARK) });
  expect(server.log()).toMatch(/SyntaxError.*\n +at JSON.parse/s);
  expect(filesHolding(folder, MARK)).toEqual([]);
});
