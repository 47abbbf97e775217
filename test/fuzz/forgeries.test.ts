/** Files with good checksums that once made a reader loop or allocate without end, and that chance seldom finds. */
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ByteWriter } from '../../dist/base/bytes.js';
import { PageFile } from '../../dist/storage/btree/page-file.js';
import { EMPTY_TREE, Tree } from '../../dist/storage/btree/tree.js';
import { TreeCursor } from '../../dist/storage/btree/tree-cursor.js';
import { insertCell } from '../../dist/storage/btree/tree-page.js';
import { Cache } from '../../dist/storage/cache/cache.js';
import { FilePool, PooledFile } from '../../dist/storage/disk/file-pool.js';
import { nodeDisk } from '../../dist/storage/disk/node-disk.js';
import { keyringPath, readKeyring } from '../../dist/storage/encryption/keyring.js';
import { readVersions } from '../../dist/storage/file-checksums.js';
import { writeSealedFile } from '../../dist/storage/file-format.js';
import { readCommitRecords, writeCommitRecord } from '../../dist/storage/journal/commit-record.js';
import { findJournal, writeHead } from '../../dist/storage/journal/journal-format.js';
import { journalFolder } from '../../dist/storage/paths.js';
import { salvageFrames } from '../../dist/storage/repair/journal-salvage.js';
import { canExpand, expandRow, loadCodecs, writeCompressed } from '../../dist/storage/shard/compression.js';
import { temporaryFolder } from '../support/servers.js';

const DAMAGED = expect.objectContaining({ code: 'data_damaged' });

function commitOf(tenant: string, entries?: Buffer): Buffer {
  const out = new ByteWriter();
  const parts = entries === undefined ? [] : [{ tableId: 1, bytes: entries, start: 0, end: entries.length }];
  const record = { commit: 1, previous: 0, timeMs: 0, tenant: Buffer.from(tenant), changes: [], parts };
  writeCommitRecord(out, record, ({ bytes }) => out.append(bytes));
  return Buffer.from(out.view());
}

const commitsIn = (payload: Buffer) => [...readCommitRecords({ path: 'segment', offset: 0, payload })];

test.each([
  ['billions of parts', Buffer.concat([commitOf('shop').subarray(0, -4), Buffer.alloc(4, 0xff)])],
  ['an entry of no size', commitOf('shop', Buffer.alloc(41))],
  ['a tenant that is no name', commitOf('a/b')],
])('a commit with %s is damage', (_, payload) => {
  expect(commitsIn(commitOf('shop'))).toHaveLength(1);
  expect(() => commitsIn(payload)).toThrow(DAMAGED);
});

test('a head that names trillions of segments is damage', async () => {
  const root = temporaryFolder();
  nodeDisk.makeFolder(journalFolder(root));
  await writeHead(nodeDisk, journalFolder(root), { first: 1, last: 2 ** 47 });
  expect(() => findJournal(nodeDisk, root)).toThrow(DAMAGED);
  expect([...salvageFrames(nodeDisk, journalFolder(root), () => {})]).toEqual([]);
});

test('a page that is its own child is damage to every walk', () => {
  const file = new PooledFile(new FilePool(nodeDisk, 1), join(temporaryFolder(), 'tree'), 'create');
  const pages = new PageFile(new Cache(0, (error) => expect.unreachable(String(error))), file, 1, 1, 1);
  const key = Buffer.from('key');
  insertCell(pages.bytes, pages.create(2), 0, key, 0, 1);
  const tree = new Tree(pages, { ...EMPTY_TREE, root: 1 });
  expect(() => new TreeCursor(tree, { low: key, high: key }, false)).toThrow(DAMAGED);
  expect(() => tree.shareBefore(key)).toThrow(DAMAGED);
  expect(() => tree.insert(key, key.length)).toThrow(DAMAGED);
});

test('a Zstd frame that declares gigabytes is damage, and gets no memory', async () => {
  await loadCodecs();
  const out = new ByteWriter();
  writeCompressed(out, { method: 'zstd', level: 3, minBytes: 0 }, Buffer.alloc(100_000));
  const bytes = Buffer.from(out.view());
  // After the row's prefix, the frame's magic and its descriptor.
  expect(bytes.readUInt32LE(11)).toBe(100_000);
  bytes.writeUInt32LE(2 ** 30, 11);
  const before = process.memoryUsage().external;
  expect(() => expandRow(bytes, 0, bytes.length)).toThrow(DAMAGED);
  expect(process.memoryUsage().external - before).toBeLessThan(2 ** 26);
  expect(canExpand(bytes, 0, bytes.length)).toBe(false);
});

test('a keyring or a checksum file with other JSON in it is damage', async () => {
  const folder = temporaryFolder();
  const keyring = { id: '00'.repeat(8), salt: '00'.repeat(16), wrapped: 2 ** 53 };
  await writeSealedFile(nodeDisk, keyringPath(folder), 'keyring', [0, 0], [Buffer.from(JSON.stringify(keyring))]);
  expect(() => readKeyring(nodeDisk, folder)).toThrow(DAMAGED);
  nodeDisk.makeFolder(join(folder, '.checksums'));
  await writeSealedFile(nodeDisk, join(folder, '.checksums/note'), 'file checksum', [0, 0], [Buffer.from('7')]);
  expect(() => readVersions(nodeDisk, join(folder, 'files/note'))).toThrow(DAMAGED);
});
