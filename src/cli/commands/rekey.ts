/** `rekey`: encrypts a stopped DB_ROOT, or changes its key or password. */

import { ShardwellError } from '../../base/errors.js';
import { counted } from '../../base/text/counted.js';
import { nodeThreads } from '../../engine/threads/node-threads.js';
import type { LoadedSettings } from '../../server/load-settings.js';
import { readSecret, secretOf } from '../../server/secret.js';
import { assemble } from '../../server/server.js';
import { nodeDisk } from '../../storage/disk/node-disk.js';
import { type DataKey, type Keyring, readKeyring, type Secret, unwrap } from '../../storage/encryption/keyring.js';
import { encryptRoot, type Rekeyed, rewrap } from '../../storage/encryption/rekey.js';
import { listSegments } from '../../storage/journal/journal-format.js';
import { journalFolder } from '../../storage/paths.js';
import type { Invocation } from '../command.js';
import { usageError } from '../invocation.js';
import { serverSettingsOf } from './server-settings.js';
import { withRootLocked } from './stopped-root.js';

export async function rekey(invocation: Invocation): Promise<number> {
  const loaded = serverSettingsOf(invocation);
  const given = (name: string): [string, string] => [name, invocation.flags.get(name) ?? ''];
  const wanted = readSecret(given('--new-key-file'), given('--new-password-file'), loaded.settings.DB_ROOT);
  const keyring = readKeyring(nodeDisk, loaded.settings.DB_ROOT);
  const isEncrypted = keyring !== undefined && !keyring.isUnfinished;
  // For a plain DB_ROOT, a secret in the settings can only be the new one.
  const secret = wanted ?? (isEncrypted ? undefined : secretOf(loaded.settings));
  if (secret === undefined) throw usageError(invocation, 'Give --new-key-file or --new-password-file');
  console.log(await (isEncrypted ? change(loaded, secret) : encrypt(loaded, secret, invocation.program.workerEntry)));
  if (wanted !== undefined) {
    const setting = secret.kind === 'key' ? 'ENCRYPTION_KEY_FILE' : 'ENCRYPTION_PASSWORD_FILE';
    console.log(`From now on, ${setting} must name the new file.`);
  }
  return 0;
}

function change({ settings }: LoadedSettings, secret: Secret): Promise<string> {
  const root = settings.DB_ROOT;
  return withRootLocked(settings, async () => {
    const keyring = readKeyring(nodeDisk, root);
    if (keyring === undefined) throw new ShardwellError('wrong_key', `The keyring of ${root} has just been removed`);
    const rekeyed = await rewrap(nodeDisk, root, dataKeyOf(keyring, secretOf(settings), secret, root), secret);
    return account(
      `${root}, and ${counted(rekeyed.count, 'backup')} in it, now open with the new ${secret.kind}.`,
      rekeyed,
    );
  });
}

/** A run that was killed at its very end has left the new secret in force, and perhaps not synced that. */
function dataKeyOf(keyring: Keyring, old: Secret | undefined, wanted: Secret, root: string): DataKey {
  try {
    return unwrap(keyring, wanted, root);
  } catch {
    return unwrap(keyring, old, root);
  }
}

function account(summary: string, { left }: Rekeyed): string {
  return [summary, ...left.map(({ path, reason }) => `left: ${path}: ${reason}`)].join('\n');
}

async function encrypt(loaded: LoadedSettings, secret: Secret, workerEntry: URL): Promise<string> {
  const root = loaded.settings.DB_ROOT;
  const hasJournal = (): boolean => listSegments(nodeDisk, journalFolder(root)).length > 0;
  if (hasJournal()) await emptyJournal(loaded, workerEntry);
  return withRootLocked(loaded.settings, async () => {
    if (hasJournal()) {
      throw new ShardwellError('data_damaged', `The journal of ${root} cannot be replayed`, 'Run `shardwell check`.');
    }
    const rekeyed = await encryptRoot(nodeDisk, root, secret, loaded.settings.LOG_DIR);
    return account(`Encrypted ${counted(rekeyed.count, 'file')} under ${root}.`, rekeyed);
  });
}

/** Recovers as a start does, with no port, and stops with a checkpoint of every tenant. */
function emptyJournal(loaded: LoadedSettings, workerEntry: URL): Promise<void> {
  const plain = { ENCRYPTION_KEY_FILE: '', ENCRYPTION_PASSWORD_FILE: '', TLS_ENABLE: 0, HTTP_PORT: 0 };
  const parts = { spawn: nodeThreads(workerEntry), echo(): void {}, tuning: { manyTenants: Number.POSITIVE_INFINITY } };
  return assemble({ ...loaded, settings: { ...loaded.settings, ...plain } }, parts, ({ stop }) => stop());
}
