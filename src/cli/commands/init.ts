/** `init`: makes this folder a place to run a server from. It replaces nothing. */
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { SETTINGS } from '../../server/settings.js';
import type { Invocation } from '../command.js';
import { clientSettingsOf } from '../endpoint.js';
import { fileError } from '../input.js';

const ENV_FILE = 'db.env';
const ENV_TEXT = `\
# Commands in this folder and below it read these settings. \`shardwell server --help\` lists them all.
DB_ROOT=${SETTINGS.DB_ROOT.fallback}
BIND=${SETTINGS.BIND.fallback}
PORT=${SETTINGS.PORT.fallback}
`;

export function init(invocation: Invocation): number {
  const { name } = invocation.program;
  ensure(ENV_FILE, () => writeFileSync(ENV_FILE, ENV_TEXT, { flag: 'wx', mode: 0o644 }));
  const { DB_ROOT } = clientSettingsOf(invocation);
  ensure(DB_ROOT, () => mkdirSync(DB_ROOT, { recursive: true, mode: 0o700 }));
  console.log(`Next: \`${name} start\`, and then \`${name} shell\`.`);
  return 0;
}

function ensure(path: string, make: () => void): void {
  const exists = existsSync(path);
  try {
    if (!exists) make();
  } catch (error) {
    throw fileError('write', path, error);
  }
  console.log(`${exists ? 'Kept' : 'Created'} ${path}`);
}
