import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PageFile } from '../../../dist/storage/btree/page-file.js';
import { EMPTY_TREE, Tree } from '../../../dist/storage/btree/tree.js';
import { TreeCursor } from '../../../dist/storage/btree/tree-cursor.js';
import { Cache } from '../../../dist/storage/cache/cache.js';
import { FilePool, PooledFile } from '../../../dist/storage/disk/file-pool.js';
import { nodeDisk } from '../../../dist/storage/disk/node-disk.js';
import { Random, range, SEED } from '../../support/random.js';
import { temporaryFolder } from '../../support/servers.js';

const NO_PAUSE = { due: () => false };
const bytesOf = (key: string) => Buffer.from(key, 'latin1');

/** On a real file, behind the smallest cache, so that pages are evicted all the time. */
function openTree(pool, path: string, state?) {
  const { pageCount, epoch } = state ?? EMPTY_TREE;
  const cache = new Cache(0, (error) => expect.unreachable(String(error)));
  return new Tree(
    new PageFile(cache, new PooledFile(pool, path, state ? 'write' : 'create'), 1, pageCount, epoch + 1),
    state ?? EMPTY_TREE,
  );
}

function walk(tree, low: string, high: string, descending: boolean) {
  const cursor = new TreeCursor(tree, { low: bytesOf(low), high: bytesOf(high) }, descending);
  const keys = [];
  while (cursor.next()) keys.push(tree.pages.bytes.toString('latin1', cursor.start, cursor.end));
  return keys;
}

const step = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({
      kind: fc.constantFrom('insert', 'insert', 'append', 'remove'),
      count: fc.integer({ min: 1, max: 900 }),
    }),
  },
  { weight: 2, arbitrary: fc.record({ kind: fc.constantFrom('checkpoint', 'checkpoint', 'crash', 'empty') }) },
);

test('the B+ tree equals a sorted array, through checkpoints and crashes', async () => {
  const path = join(temporaryFolder(), 'tree');
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 6, maxLength: 18 }),
    fc.integer(),
    fc.constantFrom(3, 60, 630),
    async (steps, seed, longest) => {
      const random = new Random(seed);
      const randomKey = () =>
        'p'.repeat(random.below(longest)) +
        range(random.below(8))
          .map(() => random.pick(['\0', 'a', 'z', '\xfe']))
          .join('');
      const pool = new FilePool(nodeDisk, 4);
      let tree = openTree(pool, path);
      let model = new Set<string>();
      let saved: { state: object; model: Set<string> } | undefined;
      let serial = 0;
      const insert = (key: string) => {
        if (tree.insert(bytesOf(key), key.length) === model.has(key)) expect.unreachable(`insert of ${key}`);
        model.add(key);
      };
      const remove = (key: string) => {
        if (tree.remove(bytesOf(key), key.length) !== model.delete(key)) expect.unreachable(`removal of ${key}`);
      };

      for (const { kind, count = 0 } of steps) {
        const present = [...model];
        for (const _ of range(count)) {
          if (kind === 'insert') insert(randomKey());
          else if (kind === 'append') insert(`\xfe\xff${String(serial++).padStart(6, '0')}`);
          else remove(random.pick(present) ?? randomKey());
        }
        if (kind === 'empty') present.forEach(remove);
        if (kind === 'checkpoint') {
          saved = { state: tree.freeze(), model: new Set(model) };
          for (const _ of range(50)) insert(randomKey());
          await tree.pages.save(NO_PAUSE);
          tree.pages.release();
        }
        if (kind === 'crash' && saved !== undefined) {
          pool.closeAll();
          [tree, model] = [openTree(pool, path, saved.state), new Set(saved.model)];
          tree.checkFile();
        }
        const sorted = [...model].sort();
        const [low, high] = [randomKey(), randomKey()].sort();
        const within = sorted.filter((key) => key >= low && key < high);
        expect(tree.keyCount).toBe(sorted.length);
        expect(walk(tree, '', '\xff', false).join()).toBe(sorted.join());
        expect(walk(tree, low, high, false).join()).toBe(within.join());
        expect(walk(tree, low, high, true).join()).toBe(within.reverse().join());
      }
      pool.closeAll();
    },
  );
  await fc.assert(property, { seed: SEED, numRuns: 40 });
});
