/**
 * All files are encrypted under one random data key. A keyring holds that key, wrapped by the operator's: a key file's,
 * or a password's after Argon2id. DB_ROOT has one, and each backup a copy. It is a sealed file of JSON, itself in the
 * clear.
 */
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { ShardwellError } from '../../base/errors.js';
import { isCount, isFlag, isText, objectOf, optional, type Shape } from '../../base/json/json-shape.js';
import { requirePackage } from '../../base/require.js';
import type { Disk } from '../disk/disk.js';
import { readSealedJson, writeSealedFile } from '../file-format.js';
import { Cipher, SEAL_BYTES } from './cipher.js';

export const KEY_BYTES = 32;
export const KEY_ID_BYTES = 8;
const SALT_BYTES = 16;
/** The second choice of RFC 9106, on one lane. */
const STRETCH: Stretch = { memoryKiB: 64 * 1024, passes: 3 };
const MAX_STRETCH: Stretch = { memoryKiB: 2 ** 20, passes: 16 };

export interface Secret {
  readonly kind: 'key' | 'password';
  readonly bytes: Uint8Array;
}

export interface DataKey {
  /** Random, and in the header of each file that the key has encrypted. */
  readonly id: string;
  readonly bytes: Uint8Array;
}

export interface Keys {
  readonly data: DataKey;
  /** For the backups of other servers. */
  readonly secret: Secret;
}

interface Stretch {
  readonly memoryKiB: number;
  readonly passes: number;
}

/** Bytes are in hexadecimal. */
export interface Keyring {
  readonly id: string;
  readonly salt: string;
  /** Absent for a key file. */
  readonly stretch?: Stretch | undefined;
  readonly wrapped: string;
  /** Set until `rekey` has encrypted the last file. */
  readonly isUnfinished?: boolean | undefined;
}

export function keyringPath(folder: string): string {
  return join(folder, '.keyring');
}

const isHexadecimal = (value: unknown): value is string => isText(value) && /^([\da-f]{2}){8,}$/.test(value);

function isCost(cost: keyof Stretch): Shape<number> {
  return (value): value is number => isCount(value) && value >= STRETCH[cost] && value <= MAX_STRETCH[cost];
}

const isKeyring = objectOf<Keyring>({
  id: isHexadecimal,
  salt: isHexadecimal,
  stretch: optional(objectOf<Stretch>({ memoryKiB: isCost('memoryKiB'), passes: isCost('passes') })),
  wrapped: isHexadecimal,
  isUnfinished: optional(isFlag),
});

export function readKeyring(disk: Disk, folder: string): Keyring | undefined {
  return readSealedJson(disk, keyringPath(folder), 'keyring', isKeyring);
}

export function writeKeyring(disk: Disk, folder: string, keyring: Keyring): Promise<void> {
  return writeSealedFile(disk, keyringPath(folder), 'keyring', [0, 0], [Buffer.from(JSON.stringify(keyring))]);
}

export function newDataKey(): DataKey {
  return { id: randomBytes(KEY_ID_BYTES).toString('hex'), bytes: randomBytes(KEY_BYTES) };
}

export function wrap({ id, bytes }: DataKey, secret: Secret): Keyring {
  const keyring = {
    id,
    salt: randomBytes(SALT_BYTES).toString('hex'),
    stretch: secret.kind === 'password' ? STRETCH : undefined,
  };
  const seal = Buffer.alloc(SEAL_BYTES);
  const encrypted = wrapperOf(keyring, secret).encrypt([Buffer.from(bytes)], Buffer.from(id), seal, 0);
  return { ...keyring, wrapped: Buffer.concat([seal, ...encrypted]).toString('hex') };
}

/** Stretching a password takes long, so each outcome is remembered. */
const unwrapped = new WeakMap<Secret, Map<string, Buffer | undefined>>();

/** `folder` holds the keyring, and is named if the secret is missing or wrong. */
export function unwrap(keyring: Keyring, secret: Secret | undefined, folder: string): DataKey {
  const { id, wrapped, stretch } = keyring;
  const [kind, setting] =
    stretch === undefined ? ['key', 'ENCRYPTION_KEY_FILE'] : ['password', 'ENCRYPTION_PASSWORD_FILE'];
  if (secret?.kind !== kind) {
    throw new ShardwellError(
      'wrong_key',
      `${folder} is encrypted with a ${kind}, and none is given`,
      `Set ${setting}.`,
    );
  }
  const known = unwrapped.get(secret) ?? new Map<string, Buffer | undefined>();
  unwrapped.set(secret, known);
  if (!known.has(wrapped))
    known.set(wrapped, wrapperOf(keyring, secret).decrypt(Buffer.from(wrapped, 'hex'), Buffer.from(id)));
  const bytes = known.get(wrapped);
  if (bytes !== undefined) return { id, bytes };
  throw new ShardwellError('wrong_key', `${folder} is encrypted with another ${kind} than that of ${setting}`);
}

function wrapperOf({ salt: saltText, stretch }: Omit<Keyring, 'wrapped'>, { bytes }: Secret): Cipher {
  const salt = Buffer.from(saltText, 'hex');
  if (stretch === undefined) return new Cipher(bytes, 'keyring', salt);
  const argon2: typeof import('@node-rs/argon2') = requirePackage('@node-rs/argon2');
  const cost = { memoryCost: stretch.memoryKiB, timeCost: stretch.passes, parallelism: 1, outputLen: KEY_BYTES };
  return new Cipher(argon2.hashRawSync(bytes, { ...cost, salt }), 'keyring', salt);
}
