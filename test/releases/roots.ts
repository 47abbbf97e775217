/** How each saved DB_ROOT is served, by the release that wrote it and by every later one. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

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

/** Paths in requests and replies are saved without the folder that they were made in. */
export const FOLDER = '<folder>';
