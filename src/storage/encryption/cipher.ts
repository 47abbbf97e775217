/**
 * AES-256-GCM. Every nonce is 96 fresh random bits, never a counter or a position, so nothing that happens to a file (a
 * cut tail, a reused segment, a restored copy) can bring one back. Each file has a key of its own, which keeps the
 * number of nonces under one key far below where two would meet by chance.
 */
import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  type KeyObject,
  randomFillSync,
} from 'node:crypto';

const ALGORITHM = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
/** nonce | tag */
export const SEAL_BYTES = NONCE_BYTES + TAG_BYTES;

const nonces = Buffer.allocUnsafeSlow(256 * NONCE_BYTES);
let nextNonce = nonces.length;

function takeNonce(): Buffer {
  if (nextNonce === nonces.length) {
    randomFillSync(nonces);
    nextNonce = 0;
  }
  nextNonce += NONCE_BYTES;
  return nonces.subarray(nextNonce - NONCE_BYTES, nextNonce);
}

export class Cipher {
  readonly #key: KeyObject;

  /** Its key is HMAC-SHA-256, under the parent, of the purpose and the salt. */
  constructor(parentKey: Uint8Array, purpose: 'file' | 'journal' | 'keyring', salt: Uint8Array) {
    this.#key = createSecretKey(createHmac('sha256', parentKey).update(purpose).update(salt).digest());
  }

  /** Returns the ciphertext of each chunk, and writes the seal at `at`. It opens only with the same `context`. */
  encrypt(chunks: readonly Buffer[], context: Buffer, seals: Buffer, at: number): Buffer[] {
    const nonce = takeNonce();
    const cipher = createCipheriv(ALGORITHM, this.#key, nonce).setAAD(context);
    const encrypted = chunks.map((chunk) => cipher.update(chunk));
    cipher.final();
    seals.set(nonce, at);
    seals.set(cipher.getAuthTag(), at + NONCE_BYTES);
    return encrypted;
  }

  /** `sealed` is the seal and then the ciphertext. Gives nothing unless it is just as it was made. */
  decrypt(sealed: Buffer, context: Buffer): Buffer | undefined {
    if (sealed.length < SEAL_BYTES) return undefined;
    const decipher = createDecipheriv(ALGORITHM, this.#key, sealed.subarray(0, NONCE_BYTES), {
      authTagLength: TAG_BYTES,
    });
    const plain = decipher
      .setAAD(context)
      .setAuthTag(sealed.subarray(NONCE_BYTES, SEAL_BYTES))
      .update(sealed.subarray(SEAL_BYTES));
    try {
      decipher.final();
      return plain;
    } catch {
      return undefined;
    }
  }
}
