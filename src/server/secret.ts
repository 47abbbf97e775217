/** Reads the operator's key or password from its file. No message shows any of it. */
import { readFileSync } from 'node:fs';
import { KEY_BYTES, type Secret } from '../storage/encryption/keyring.js';
import { ShardwellError, systemErrorCode } from '../values/errors.js';
import { encodingOf } from '../values/text-file.js';
import type { Settings } from './settings.js';

/** A path, or the empty text, and what the user calls it. */
export type SecretFile = readonly [name: string, path: string];

export function secretOf(settings: Settings): Secret | undefined {
  return readSecret(
    ['ENCRYPTION_KEY_FILE', settings.ENCRYPTION_KEY_FILE],
    ['ENCRYPTION_PASSWORD_FILE', settings.ENCRYPTION_PASSWORD_FILE],
  );
}

export function readSecret(key: SecretFile, password: SecretFile): Secret | undefined {
  if (key[1] !== '' && password[1] !== '')
    throw new ShardwellError('invalid_setting', `Give ${key[0]} or ${password[0]}, not both`);
  if (key[1] !== '') return { kind: 'key', bytes: readKey(key) };
  return password[1] === '' ? undefined : { kind: 'password', bytes: readPassword(password) };
}

function readKey(file: SecretFile): Buffer {
  const bytes = contentOf(file);
  const text = textOf(bytes)?.trim() ?? '';
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
  if (/^[\w+/-]{43}=?$/.test(text)) return Buffer.from(text, 'base64');
  // 32 printable characters are a password, or half a key in hexadecimal; random bytes never all are.
  if (bytes.length === KEY_BYTES && !/^[ -~]+$/.test(text)) return bytes;
  throw unusable(
    file,
    'it must hold 32 random bytes: raw, in hexadecimal or in base64',
    '`openssl rand -hex 32` makes such a key.',
  );
}

/** Keyboards differ in how they spell an accented letter, so it is normalised. */
function readPassword(file: SecretFile): Buffer {
  const text = textOf(contentOf(file))?.replace(/[\r\n]+$/, '') ?? '';
  if (text.trim() === '' || /[\r\n]/.test(text)) throw unusable(file, 'it must hold one line of text');
  return Buffer.from(text.normalize());
}

function contentOf(file: SecretFile): Buffer {
  try {
    return readFileSync(file[1]);
  } catch (error) {
    throw unusable(file, `it cannot be read (${systemErrorCode(error)})`);
  }
}

function textOf(bytes: Buffer): string | undefined {
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

function unusable([name, path]: SecretFile, problem: string, hint?: string): ShardwellError {
  return new ShardwellError('invalid_setting', `Cannot use ${name}, ${path}: ${problem}`, hint);
}
