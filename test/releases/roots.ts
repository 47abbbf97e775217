/** How each saved DB_ROOT is served, by the release that wrote it and by every later one. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { secretOf } from '../../dist/server/secret.js';
import { nodeDisk } from '../../dist/storage/disk/node-disk.js';
import { keysOf } from '../../dist/storage/encryption/unlock.js';

export const OPERATOR = 'token-of-the-operator';

export const ROOTS = {
  plain: { end: 'stop', settings: {} },
  encrypted: { end: 'kill', settings: { ENCRYPTION_KEY_FILE: 'db.key', COMPRESSION: 'zstd' } },
};

/** Returns the settings. No address is trusted, so that the tokens count. */
export function prepare(folder: string, name: string) {
  writeFileSync(join(folder, 'db.key'), '5a'.repeat(32), { mode: 0o600 });
  return { ...ROOTS[name].settings, DISABLE_LOCALHOST_TRUST: 1, LOG_DIR: 'logs' };
}

export function keysIn(folder: string, { ENCRYPTION_KEY_FILE = '' }) {
  const [root, keyFile] = [join(folder, 'db'), ENCRYPTION_KEY_FILE && join(folder, ENCRYPTION_KEY_FILE)];
  return keysOf(
    nodeDisk,
    root,
    secretOf({ DB_ROOT: root, ENCRYPTION_KEY_FILE: keyFile, ENCRYPTION_PASSWORD_FILE: '' }),
  );
}

/** Paths in requests and replies are saved without the folder that they were made in. */
export const FOLDER = '<folder>';
