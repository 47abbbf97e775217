/**
 * The compressed row of an entry:
 *   method u8 (1 LZ4, 2 Zstd) | level u8 | the row's own length u32 | an LZ4 block after its length, or a Zstd frame
 */
import { asBuffer, type ByteWriter, readUint32 } from '../values/bytes.js';
import { assert, ShardwellError } from '../values/errors.js';
import { requirePackage } from '../values/require.js';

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

export function canExpand(bytes: Buffer, start: number, end: number): boolean {
  const isKnown = bytes[start] === METHOD_NUMBERS.lz4 || bytes[start] === METHOD_NUMBERS.zstd;
  return isKnown && end - start > PREFIX_BYTES && readUint32(bytes, start + 2) <= MAX_ROW_BYTES;
}

export function expandRow(bytes: Buffer, start: number, end: number): Buffer {
  const [length, packed] = [readUint32(bytes, start + 2), bytes.subarray(start + PREFIX_BYTES, end)];
  const expand = bytes[start] === METHOD_NUMBERS.lz4 ? loadedLz4().uncompressSync : loadedZstd().decompress;
  try {
    // The libraries take no shared memory, and trust the length that a block declares.
    const isSane = bytes[start] !== METHOD_NUMBERS.lz4 || readUint32(packed, 0) === length;
    const row = isSane ? expand(Buffer.from(packed)) : undefined;
    if (row?.length === length) return asBuffer(row);
  } catch {
    // Reported below.
  }
  throw new ShardwellError(
    'data_damaged',
    'A compressed record cannot be expanded',
    'Stop the server and run `shardwell check`.',
  );
}
