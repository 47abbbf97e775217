/** Argon2id. It runs in the runtime's thread pool, which also syncs the journal, so only a few hashes run at once. */

import { ShardwellError } from '../base/errors.js';
import { Semaphore } from '../base/mutex.js';
import { requirePackage } from '../base/require.js';

const HASHES_AT_ONCE = 2;
const MAX_PASSWORD_BYTES = 1024;
const COST = { memoryCost: 19_456, timeCost: 2, parallelism: 1 };
/** A check takes the memory (KiB) and passes that the hash itself names, and a digit too many would end the server. */
const MAX_COST = { memoryCost: 2 ** 20, timeCost: 64 };
const COST_TEXT = `m=${COST.memoryCost},t=${COST.timeCost},p=${COST.parallelism}`;
/** Costs as much to check as a real hash, and matches no password. */
const DECOY = `$argon2id$v=19$${COST_TEXT}$${'A'.repeat(22)}$${'A'.repeat(43)}`;

const hashing = new Semaphore(HASHES_AT_ONCE);

function argon2(): typeof import('@node-rs/argon2') {
  return requirePackage('@node-rs/argon2');
}

export function isPasswordHash(text: string): boolean {
  if (!text.startsWith('$argon2id$')) return false;
  try {
    const { memoryCost, timeCost } = argon2().parseOptions(text);
    return memoryCost <= MAX_COST.memoryCost && timeCost <= MAX_COST.timeCost;
  } catch {
    return false;
  }
}

export function checkPassword(password: string): void {
  if (password === '' || Buffer.byteLength(password) > MAX_PASSWORD_BYTES) {
    throw new ShardwellError('invalid_request', `A password is 1 to ${MAX_PASSWORD_BYTES} bytes long`);
  }
}

/** Keyboards differ in how they spell an accented letter, so a password is normalised first. */
export function hashPassword(password: string): Promise<string> {
  checkPassword(password);
  return hashing.run(() => argon2().hash(password.normalize(), COST));
}

/** Without a hash it takes the same time, and fails. */
export async function matchesPassword(hash: string | undefined, password: string): Promise<boolean> {
  return (await hashing.run(() => argon2().verify(hash ?? DECOY, password.normalize()))) && hash !== undefined;
}
