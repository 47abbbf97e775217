/**
 * What opens each encrypted file, twice over, since nothing in the file can be read without it:
 *   file header (salt, size of a unit) | id of the data key | digest of the file's place | zeros, up to 256 bytes
 * The file's key is derived from the salt and the digest, so its units open nowhere else.
 */
import { createHash, randomBytes } from 'node:crypto';
import { readUint32, readUint48 } from '../../base/bytes.js';
import { unlessDamaged } from '../damaged-file.js';
import type { Disk, DiskFile } from '../disk/disk.js';
import { DamageError, decodeHeader, encodeHeader, FILE_HEADER_BYTES, startsAs } from '../file-format.js';
import { isUnbound, placeDigestOf } from '../format1/defaults.js';
import { Cipher } from './cipher.js';
import { type DataKey, KEY_ID_BYTES } from './keyring.js';

export const HEAD_BYTES = 512;
export const UNIT_BYTES = { sector: 512, page: 4128 };
const COPY_BYTES = HEAD_BYTES / 2;
const PLACE_START = FILE_HEADER_BYTES + KEY_ID_BYTES;
const PLACE_BYTES = 32;

export interface Head {
  readonly keyId: string;
  readonly salt: Buffer;
  readonly unitBytes: number;
  readonly placeDigest: Buffer;
}

function digestOf(place: string): Buffer {
  return createHash('sha256').update(place).digest();
}

export function fitsPlace(head: Head, place: string): boolean {
  return isUnbound(head) || head.placeDigest.equals(digestOf(place));
}

export function cipherOf({ salt, placeDigest }: Head, key: DataKey): Cipher {
  return new Cipher(key.bytes, 'file', Buffer.concat([salt, placeDigest]));
}

function decodeHead(bytes: Buffer, path: string): Head {
  const [, , unitBytes] = decodeHeader('encrypted', path, bytes);
  if (!Object.values(UNIT_BYTES).includes(unitBytes)) {
    throw new DamageError(path, 0, 'its units have an impossible size');
  }
  return {
    keyId: bytes.toString('hex', FILE_HEADER_BYTES, PLACE_START),
    salt: bytes.subarray(12, 24),
    unitBytes,
    placeDigest: placeDigestOf(readUint32(bytes, 8), bytes.subarray(PLACE_START, PLACE_START + PLACE_BYTES)),
  };
}

/** Nothing, if the file does not start as an encrypted one. Of the two copies, it takes the one that fits best. */
export function readHead(file: DiskFile, path: string, keyId?: string, place?: string): Head | undefined {
  const bytes = Buffer.alloc(HEAD_BYTES);
  file.read(bytes, 0, bytes.length, 0);
  const copies = [bytes, bytes.subarray(COPY_BYTES)].filter((copy) => startsAs('encrypted', copy));
  const heads = copies.flatMap((copy) => unlessDamaged(() => decodeHead(copy, path)) ?? []);
  const ofKey = heads.filter((head) => head.keyId === keyId);
  return (
    ofKey.find((head) => place === undefined || fitsPlace(head, place)) ??
    ofKey.at(0) ??
    heads.at(0) ??
    (copies.length === 0 ? undefined : decodeHead(copies[0], path))
  );
}

/** Nothing, also if the file is missing or its head is damaged. */
export function headAt(plain: Disk, path: string, keyId?: string, place?: string): Head | undefined {
  if (plain.sizeOf(path) === undefined) return undefined;
  const file = plain.open(path, 'read');
  try {
    return unlessDamaged(() => readHead(file, path, keyId, place));
  } finally {
    file.close();
  }
}

export function writeHead(file: DiskFile, key: DataKey, place: string, unitBytes: number): Head {
  const salt = randomBytes(12);
  const header = encodeHeader('encrypted', [readUint48(salt, 0), readUint48(salt, 6), unitBytes]);
  const placeDigest = digestOf(place);
  const copy = Buffer.concat([header, Buffer.from(key.id, 'hex'), placeDigest], COPY_BYTES);
  file.write(Buffer.concat([copy, copy]), 0, HEAD_BYTES, 0);
  return { keyId: key.id, salt, unitBytes, placeDigest };
}

export function unitCountOf(file: DiskFile, unitBytes: number): number {
  return Math.max(0, Math.floor((file.size() - HEAD_BYTES) / unitBytes));
}
