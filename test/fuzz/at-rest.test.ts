/** The two readers that stand before all others: of a compressed row, and of the keyring. */
import { deepStrictEqual, ok } from 'node:assert/strict';
import { test } from 'vitest';
import { ByteWriter } from '../../dist/base/bytes.js';
import { readWholeFile, replaceFile } from '../../dist/storage/disk/disk.js';
import { keyringPath, wrap, writeKeyring } from '../../dist/storage/encryption/keyring.js';
import { keysOf } from '../../dist/storage/encryption/unlock.js';
import { expandRow, loadCodecs, writeCompressed } from '../../dist/storage/shard/compression.js';
import { FaultyDisk } from '../simulation/faulty-disk.js';
import { type Random, range } from '../support/random.js';
import { attempt, campaign, REFUSED } from './campaign.js';
import { overwrite } from './mutate.js';
import { damage, forge } from './stored-files.js';

/** A row may have 64 MB, and Zstd holds it twice. */
const MAX_GROWTH_BYTES = 256 * 2 ** 20;

/** The sizes take each width that a Zstd frame has for them. */
function rowOf(random: Random): Buffer {
  const words = range(5).map(() => random.bytes(1 + random.below(6)));
  const pattern = Buffer.concat(range(random.pick([3, 200])).map(() => random.pick(words)));
  return Buffer.alloc(random.pick([255, 256, 3000, 65_791, 65_792, random.chance(0.1) ? 2_200_000 : 900]), pattern);
}

test.each(['lz4', 'zstd'] as const)('a row in %s', async (method) => {
  await loadCodecs();
  await campaign(method, 100, (random) => {
    const [row, out] = [rowOf(random), new ByteWriter()];
    if (!writeCompressed(out, { method, level: random.pick([1, 3, 9]), minBytes: 0 }, row)) return;
    const packed = Buffer.from(out.view());
    const changed = random.chance(0.5) ? damage(random, packed) : overwrite(random, packed, 0, 16);
    const before = process.memoryUsage().external;
    const expanded = attempt(() => expandRow(changed, 0, changed.length));
    ok(process.memoryUsage().external - before < MAX_GROWTH_BYTES, 'it takes memory without bound');
    ok(expanded === REFUSED || expanded.length === changed.readUInt32LE(2), 'it has another length than it says');
    ok(expandRow(packed, 0, packed.length).equals(row), 'a good row no longer expands');
  });
});

test('a keyring gives its own data key, or none', () =>
  campaign('keyring', 200, async (random) => {
    const disk = new FaultyDisk().connect(queueMicrotask);
    const data = { id: random.bytes(8).toString('hex'), bytes: random.bytes(32) };
    const secret = { kind: 'key', bytes: random.bytes(32) } as const;
    await writeKeyring(disk, '/db', wrap(data, secret));
    const bytes = readWholeFile(disk, keyringPath('/db')) ?? Buffer.of();
    const changed = random.chance(0.2) ? damage(random, bytes) : forge(random, '.keyring', bytes);
    await replaceFile(disk, keyringPath('/db'), [changed]);
    const keys = attempt(() => keysOf(disk, '/db', secret));
    if (keys !== REFUSED) deepStrictEqual(keys?.data, data);
  }));
