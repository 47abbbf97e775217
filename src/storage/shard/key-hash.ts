/**
 * The hash that places a key is xxHash32 with seed 0. It is stored, and anyone can make keys that share it or any of its
 * bits, so a hash table in memory also goes by the secret functions here.
 */
import { randomFillSync } from 'node:crypto';
import xxhash from 'xxhash-wasm';
import { type ByteString, bytesOf, readInt32 } from '../../base/bytes.js';

const { h32Raw } = await xxhash();

/** Copying a shorter key into the library's memory costs several times what hashing it here does. */
const LIBRARY_BYTES = 64;

const PRIME_1 = 0x9e3779b1 | 0;
const PRIME_2 = 0x85ebca77 | 0;
const PRIME_3 = 0xc2b2ae3d | 0;
const PRIME_4 = 0x27d4eb2f;
const PRIME_5 = 0x165667b1;

/** As a signed integer. */
export function hashKey(bytes: Buffer, start: number, end: number): number {
  const length = end - start;
  if (length >= LIBRARY_BYTES) return h32Raw(bytes.subarray(start, end)) | 0;
  let at = start + (length & ~15);
  let hash = ((length < 16 ? PRIME_5 : hashStripes(bytes, start, at)) + length) | 0;
  for (; at + 4 <= end; at += 4) hash = Math.imul(rotate(hash + Math.imul(readInt32(bytes, at), PRIME_3), 17), PRIME_4);
  for (; at < end; at++) hash = Math.imul(rotate(hash + Math.imul(bytes[at], PRIME_5), 11), PRIME_1);
  hash = Math.imul(hash ^ (hash >>> 15), PRIME_2);
  hash = Math.imul(hash ^ (hash >>> 13), PRIME_3);
  return hash ^ (hash >>> 16);
}

export function hashOf(key: ByteString): number {
  return hashKey(bytesOf(key), 0, key.length);
}

/** This thread's. Nothing that is stored or answered depends on them. */
const SECRETS = randomFillSync(new Int32Array(1024));
export const SECRET_SEED = SECRETS[0];

/** One to one, and without the seed nobody can tell which hashes come to share their low bits. */
export function scramble(hash: number, seed: number): number {
  const mixed = Math.imul(hash ^ seed, PRIME_2);
  const again = Math.imul(mixed ^ (mixed >>> 15), PRIME_3);
  return again ^ (again >>> 16);
}

/** Multilinear, with random factors: any two keys, of up to 1024 bytes, agree at most once in 2^24 times. */
export function secretHash(bytes: Buffer, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (hash + Math.imul(SECRETS[(at - start) & 1023], bytes[at] + 1)) | 0;
  return hash;
}

/** The top bits pick the shard. `splits` is a power of two. */
export function shardOf(hash: number, splits: number): number {
  return (hash >>> (Math.clz32(splits) + 1)) | 0;
}

function hashStripes(bytes: Buffer, start: number, end: number): number {
  let first = (PRIME_1 + PRIME_2) | 0;
  let second = PRIME_2;
  let third = 0;
  let fourth = -PRIME_1 | 0;
  for (let at = start; at < end; at += 16) {
    first = mix(first, readInt32(bytes, at));
    second = mix(second, readInt32(bytes, at + 4));
    third = mix(third, readInt32(bytes, at + 8));
    fourth = mix(fourth, readInt32(bytes, at + 12));
  }
  return (rotate(first, 1) + rotate(second, 7) + rotate(third, 12) + rotate(fourth, 18)) | 0;
}

function mix(lane: number, word: number): number {
  return Math.imul(rotate(lane + Math.imul(word, PRIME_2), 13), PRIME_1);
}

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}
