/**
 * The compressed row of an entry:
 *   method u8 (1 LZ4, 2 Zstd) | level u8 | the row's own length u32 | an LZ4 block after its length, or a Zstd frame
 */
import { asBuffer, type ByteWriter, readUint32 } from '../../base/bytes.js';
import { assert, ShardwellError } from '../../base/errors.js';
import { requirePackage } from '../../base/require.js';

export interface Compression {
  readonly method: 'lz4' | 'zstd';
  /** 0 for LZ4. */
  readonly level: number;
  /** Shorter rows are left as they are. */
  readonly minBytes: number;
}

const METHOD_NUMBERS = { lz4: 1, zstd: 2 };
const PREFIX_BYTES = 6;
/** Zstd's memory never shrinks, and holds a row twice. */
const MAX_ROW_BYTES = 64 * 2 ** 20;
const ZSTD_MAGIC = 0xfd2fb528;

type Zstd = typeof import('@bokuweb/zstd-wasm');

let zstd: Zstd | undefined;
let lz4: typeof import('lz4-napi') | undefined;

/** A thread must have awaited this before it reads or writes shard files, whatever the setting. */
export async function loadCodecs(): Promise<void> {
  if (zstd !== undefined) return;
  const loaded: Zstd = requirePackage('@bokuweb/zstd-wasm');
  await loaded.init();
  zstd = loaded;
}

function loadedZstd(): Zstd {
  assert(zstd !== undefined, 'the codecs have been loaded');
  return zstd;
}

function loadedLz4(): typeof import('lz4-napi') {
  const loaded: typeof import('lz4-napi') = lz4 ?? requirePackage('lz4-napi');
  lz4 = loaded;
  return loaded;
}

export function isWorthTrying({ minBytes }: Compression, rowBytes: number): boolean {
  return rowBytes >= minBytes && rowBytes > PREFIX_BYTES && rowBytes <= MAX_ROW_BYTES;
}

/** Appends the compressed row, unless that would be no shorter. Returns whether it has. */
export function writeCompressed(out: ByteWriter, { method, level }: Compression, row: Buffer): boolean {
  const packed = method === 'lz4' ? loadedLz4().compressSync(row) : asBuffer(loadedZstd().compress(row, level));
  if (PREFIX_BYTES + packed.length >= row.length) return false;
  out.byte(METHOD_NUMBERS[method]);
  out.byte(level);
  out.uint32(row.length);
  out.append(packed);
  return true;
}

/** Whether this is how the setting would have compressed the row that starts there. */
export function isCompressedAs(compression: Compression, bytes: Buffer, start: number): boolean {
  const isAlike = bytes[start] === METHOD_NUMBERS[compression.method] && bytes[start + 1] === compression.level;
  return isAlike && isWorthTrying(compression, readUint32(bytes, start + 2));
}

/** The libraries allocate whatever length a block declares, so that must be the row's own, which is bounded. */
export function canExpand(bytes: Buffer, start: number, end: number): boolean {
  const block = start + PREFIX_BYTES;
  if (end - block <= 4) return false;
  const length = readUint32(bytes, start + 2);
  if (length > MAX_ROW_BYTES) return false;
  if (bytes[start] === METHOD_NUMBERS.lz4) return readUint32(bytes, block) === length;
  return bytes[start] === METHOD_NUMBERS.zstd && zstdContentBytes(bytes, block, end) === length;
}

/**
 * A frame starts: magic u32 | descriptor u8 | window u8, unless it is a single segment | size of its content.
 * Nothing, for one that names a dictionary, or has a size of 8 bytes or of none: no row is written so.
 */
function zstdContentBytes(bytes: Buffer, start: number, end: number): number | undefined {
  const descriptor = bytes[start + 4];
  const isSingleSegment = (descriptor & 0x20) !== 0;
  const [at, width] = [start + (isSingleSegment ? 5 : 6), 1 << (descriptor >> 6)];
  if (readUint32(bytes, start) !== ZSTD_MAGIC || (descriptor & 3) !== 0 || at + width > end) return undefined;
  if (width === 8 || (width === 1 && !isSingleSegment)) return undefined;
  return bytes.readUIntLE(at, width) + (width === 2 ? 256 : 0);
}

/** Nothing, if the block is damaged. */
export function tryExpandRow(bytes: Buffer, start: number, end: number): Buffer | undefined {
  if (!canExpand(bytes, start, end)) return undefined;
  const expand = bytes[start] === METHOD_NUMBERS.lz4 ? loadedLz4().uncompressSync : loadedZstd().decompress;
  try {
    // The libraries take no shared memory.
    const row = expand(Buffer.from(bytes.subarray(start + PREFIX_BYTES, end)));
    return row.length === readUint32(bytes, start + 2) ? asBuffer(row) : undefined;
  } catch {
    return undefined;
  }
}

export function expandRow(bytes: Buffer, start: number, end: number): Buffer {
  const row = tryExpandRow(bytes, start, end);
  if (row !== undefined) return row;
  throw new ShardwellError(
    'data_damaged',
    'A compressed record cannot be expanded',
    'Stop the server and run `shardwell check`.',
  );
}
