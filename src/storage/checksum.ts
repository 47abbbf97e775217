/** CRC32C of byte ranges, and the hash that places a key. */
import { crc32c } from '@node-rs/crc32';
import xxhash from 'xxhash-wasm';
import { readInt32 } from '../values/bytes.js';

const { h32Raw } = await xxhash();

/** The call into the native library costs as much as this many bytes do by table, and most entries are shorter. */
const NATIVE_CRC_BYTES = 512;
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
  let crc = ~previous;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    crc ^= readInt32(bytes, at);
    crc =
      tables[1792 + (crc & 255)] ^
      tables[1536 + ((crc >>> 8) & 255)] ^
      tables[1280 + ((crc >>> 16) & 255)] ^
      tables[1024 + (crc >>> 24)] ^
      tables[768 + bytes[at + 4]] ^
      tables[512 + bytes[at + 5]] ^
      tables[256 + bytes[at + 6]] ^
      tables[bytes[at + 7]];
  }
  for (; at < end; at++) crc = tables[(crc ^ bytes[at]) & 255] ^ (crc >>> 8);
  return ~crc;
}

export function checksumOfAll(chunks: readonly Buffer[], previous = 0): number {
  return chunks.reduce((crc, chunk) => checksum(chunk, 0, chunk.length, crc), previous);
}

/** The library takes whole arrays, so short keys are copied into a ready-made one of their length. */
const SHORT_KEYS = Array.from({ length: 65 }, (_, length) => new Uint8Array(length));

/** xxHash32 with seed 0, as a signed integer. */
export function hashKey(bytes: Buffer, start: number, end: number): number {
  if (end - start >= SHORT_KEYS.length) return h32Raw(bytes.subarray(start, end)) | 0;
  const key = SHORT_KEYS[end - start];
  for (let i = 0; i < key.length; i++) key[i] = bytes[start + i];
  return h32Raw(key) | 0;
}

/** The top bits pick the shard, which leaves the low bits for the shard's own hash table. `splits` is a power of two. */
export function shardOf(hash: number, splits: number): number {
  return hash >>> (Math.clz32(splits) + 1);
}
