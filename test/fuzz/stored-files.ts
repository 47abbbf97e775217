/** Damages one of the engine's files, and mostly mends its checksums, so that the code behind them is reached. */

import { PAGE_BYTES } from '../../dist/storage/btree/tree-page.js';
import { checksum } from '../../dist/storage/checksum.js';
import { FILE_HEADER_BYTES, startsAs } from '../../dist/storage/file-format.js';
import { FRAME_HEADER_BYTES } from '../../dist/storage/journal/journal-format.js';
import type { Random } from '../support/random.js';
import { mutateBytes, mutateJson, overwrite } from './mutate.js';

/** Bytes under one checksum. */
interface Block {
  readonly checksumAt: number;
  readonly start: number;
  readonly end: number;
}

const HEADER: Block = { checksumAt: 28, start: 0, end: 28 };
const sealedBody = (bytes: Buffer): Block[] => [{ checksumAt: 24, start: FILE_HEADER_BYTES, end: bytes.length }];

function chained(first: number, blockAt: (bytes: Buffer, at: number) => Block): (bytes: Buffer) => Block[] {
  return (bytes) => {
    const blocks: Block[] = [];
    for (let at = first; at + FRAME_HEADER_BYTES < bytes.length; ) {
      const block = blockAt(bytes, at);
      if (block.end > bytes.length || bytes.readInt32LE(block.checksumAt) === 0) break;
      blocks.push(block);
      at = block.end;
    }
    return blocks;
  };
}

/** By the ending of the file's name. */
export const LAYOUTS: Readonly<Record<string, (bytes: Buffer) => Block[]>> = {
  '.shard': chained(FILE_HEADER_BYTES, (bytes, at) => ({
    checksumAt: at,
    start: at + 4,
    end: at + bytes.readUInt32LE(at + 4),
  })),
  '.keys': sealedBody,
  '.index': chained(PAGE_BYTES, (_, at) => ({ checksumAt: at, start: at + 4, end: at + PAGE_BYTES })),
  '.segment': chained(FILE_HEADER_BYTES, (bytes, at) => ({
    checksumAt: at + 6,
    start: at + 10,
    end: at + FRAME_HEADER_BYTES + bytes.readUInt32LE(at + 16),
  })),
  '/head': () => [],
  '.manifest': sealedBody,
  '/catalog': sealedBody,
  '.checksums/note': sealedBody,
  '/files/note': () => [],
  '.records': chained(FILE_HEADER_BYTES, (bytes, at) => ({
    checksumAt: at + 4,
    start: at + 8,
    end: at + 8 + bytes.readUInt32LE(at),
  })),
};

const JSON_ENDINGS = ['.manifest', '/catalog', '.checksums/note', '.keyring'];

function mended(bytes: Buffer, block: Block): Buffer {
  for (const { checksumAt, start, end } of [block, HEADER]) bytes.writeInt32LE(checksum(bytes, start, end), checksumAt);
  return bytes;
}

export function forge(random: Random, ending: string, original: Buffer): Buffer {
  const blocks = (LAYOUTS[ending] ?? sealedBody)(original);
  if (blocks.length === 0 || random.chance(0.1)) return mended(overwrite(random, original, 8, HEADER.end), HEADER);
  if (JSON_ENDINGS.includes(ending)) {
    const body = mutateJson(random, original.toString('utf8', FILE_HEADER_BYTES));
    const bytes = Buffer.concat([original.subarray(0, FILE_HEADER_BYTES), body]);
    return mended(bytes, sealedBody(bytes)[0]);
  }
  const block = random.pick(blocks);
  // Lengths and counts crowd at the start, as does a compressed row's prefix, and a page's cells at its end.
  const [start, end] = random.pick([
    [block.start, Math.min(block.end, block.start + 48)],
    [block.start, Math.min(block.end, block.start + 64)],
    [Math.max(block.start, block.end - 64), block.end],
    [block.start, block.end],
  ]);
  return mended(overwrite(random, original, start, end), block);
}

export function damage(random: Random, original: Buffer): Buffer {
  return random.chance(0.5) ? overwrite(random, original) : mutateBytes(random, original);
}

const ENCRYPTED_HEAD_BYTES = 512;

/** What can be done to an encrypted file without its key: whole units moved or dropped, and checksums mended. */
export function tamper(random: Random, ending: string, original: Buffer): Buffer {
  if (!startsAs('encrypted', original)) return forge(random, ending, original);
  const [bytes, unitBytes] = [Buffer.from(original), original.readUInt32LE(24)];
  const pickUnit = () =>
    ENCRYPTED_HEAD_BYTES + unitBytes * random.below((bytes.length - ENCRYPTED_HEAD_BYTES) / unitBytes);
  const [unit, other] = [pickUnit(), pickUnit()];
  return random.pick([
    () => bytes.fill(mended(overwrite(random, original, 8, 40), HEADER).subarray(0, 256), 0, ENCRYPTED_HEAD_BYTES),
    () => overwrite(random, original, unit, unit + 4),
    () => bytes.fill(0, unit, unit + unitBytes),
    () => bytes.fill(original.subarray(other, other + unitBytes), unit, unit + unitBytes),
    () => bytes.subarray(0, unit),
    () => Buffer.concat([bytes, bytes.subarray(unit, unit + unitBytes)]),
  ])();
}
