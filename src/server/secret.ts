/** Reads the operator's key or password from its file. No message shows any of it. */

import { ShardwellError, systemErrorCode } from '../base/errors.js';
import { encodingOf } from '../base/text/text-file.js';
import { readOwnFile } from '../storage/disk/file-owners.js';
import { KEY_BYTES, type Secret } from '../storage/encryption/keyring.js';
import type { Settings } from './settings.js';

/** A path, or the empty text, and what the user calls it. */
export type SecretFile = readonly [name: string, path: string];

export function secretOf(settings: Settings): Secret | undefined {
  return readSecret(
    ['ENCRYPTION_KEY_FILE', settings.ENCRYPTION_KEY_FILE],
    ['ENCRYPTION_PASSWORD_FILE', settings.ENCRYPTION_PASSWORD_FILE],
    settings.DB_ROOT,
  );
}

export function readSecret(key: SecretFile, password: SecretFile, dbRoot: string): Secret | undefined {
  if (key[1] !== '' && password[1] !== '')
    throw new ShardwellError('invalid_setting', `Give ${key[0]} or ${password[0]}, not both`);
  if (key[1] !== '') return { kind: 'key', bytes: readKey(key, contentOf(key, dbRoot)) };
  return password[1] === ''
    ? undefined
    : { kind: 'password', bytes: readPassword(password, contentOf(password, dbRoot)) };
}

function readKey(file: SecretFile, bytes: Buffer): Buffer {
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
function readPassword(file: SecretFile, bytes: Buffer): Buffer {
  const text = textOf(bytes)?.replace(/[\r\n]+$/, '') ?? '';
  if (text.trim() === '' || /[\r\n]/.test(text)) throw unusable(file, 'it must hold one line of text');
  return Buffer.from(text.normalize());
}

function contentOf(file: SecretFile, dbRoot: string): Buffer {
  try {
    return readOwnFile(file[1], dbRoot);
  } catch (error) {
    if (error instanceof ShardwellError) throw error;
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
