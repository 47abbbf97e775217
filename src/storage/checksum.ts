/** CRC32C of byte ranges. */
import { viewOf } from '../base/bytes.js';
import { requirePackage } from '../base/require.js';

const { crc32c }: typeof import('@node-rs/crc32') = requirePackage('@node-rs/crc32');

/** The call into the native library costs as much as this many bytes do by table, and most entries are shorter. */
const NATIVE_CRC_BYTES = 400;
const POLYNOMIAL = 0x82f63b78;

/** Eight tables of 256: table k gives the effect of a byte that has k more bytes after it. */
const TABLES = new Int32Array(8 * 256);
for (let index = 0; index < TABLES.length; index++) {
  let crc = index < 256 ? index : TABLES[index - 256];
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ POLYNOMIAL : crc >>> 1;
  TABLES[index] = crc;
}

/** As a signed integer. Pass an earlier result as `previous` to continue it. */
export function checksum(bytes: Buffer, start: number, end: number, previous = 0): number {
  if (end - start >= NATIVE_CRC_BYTES) return crc32c(bytes.subarray(start, end), previous >>> 0) | 0;
  const tables = TABLES;
  const view = viewOf(bytes);
  let crc = ~previous;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    crc ^= view.getInt32(at, true);
    const next = view.getInt32(at + 4, true);
    crc =
      tables[1792 + (crc & 255)] ^
      tables[1536 + ((crc >>> 8) & 255)] ^
      tables[1280 + ((crc >>> 16) & 255)] ^
      tables[1024 + (crc >>> 24)] ^
      tables[768 + (next & 255)] ^
      tables[512 + ((next >>> 8) & 255)] ^
      tables[256 + ((next >>> 16) & 255)] ^
      tables[next >>> 24];
  }
  for (; at < end; at++) crc = tables[(crc ^ bytes[at]) & 255] ^ (crc >>> 8);
  return ~crc;
}

export function checksumOfAll(chunks: readonly Buffer[], previous = 0): number {
  return chunks.reduce((crc, chunk) => checksum(chunk, 0, chunk.length, crc), previous);
}
