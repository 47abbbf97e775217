/** For the commands that work on the files of a stopped server. */
import { existsSync } from 'node:fs';
import { ShardwellError } from '../../base/errors.js';
import { RootLock } from '../../server/root-lock.js';
import { secretOf } from '../../server/secret.js';
import type { Settings } from '../../server/settings.js';
import { withEncryption } from '../../storage/encryption/encrypted-disk.js';
import { keysOf } from '../../storage/encryption/unlock.js';
import { type Host, nodeHost } from '../../storage/host.js';
import { loadCodecs } from '../../storage/shard/compression.js';

export async function withRootLocked<Result>({ DB_ROOT }: Settings, work: () => Promise<Result>): Promise<Result> {
  if (!existsSync(DB_ROOT)) {
    throw new ShardwellError('invalid_setting', `There is no folder ${DB_ROOT}`, 'Give DB_ROOT with --db-root.');
  }
  const lock = await RootLock.acquire(DB_ROOT);
  try {
    return await work();
  } finally {
    lock.release();
  }
}

/** One that can read the records, however they are stored. */
export async function storageHostOf(settings: Settings): Promise<Host> {
  const host = nodeHost(() => {});
  await loadCodecs();
  return withEncryption(host, settings.DB_ROOT, keysOf(host.disk, settings.DB_ROOT, secretOf(settings)));
}
