/** Puts or deletes one stored file, as a commit of its tenant. */

import { ShardwellError } from '../base/errors.js';
import type { DeleteFile, PutFile } from '../storage/journal/commit-record.js';
import { whenFilesCounted } from './file-usage.js';
import type { Tenant } from './tenant.js';

/** Throws unless the write may be made, given whether the file is there. It is asked again right before the commit. */
type Precondition = (isKnown: boolean) => void;

export function writeFile(tenant: Tenant, change: PutFile | DeleteFile, check: Precondition): Promise<void> {
  const { files, allowance } = tenant;
  return files.turns.run(change.object, async () => {
    await files.whenCurrent(change.object);
    await whenFilesCounted(tenant);
    allowance.checkRoom(checkedGrowth(tenant, change, check));
    if (change.kind === 'putFile') await files.writeDraft(change);
    try {
      const growthBytes = await commit(tenant, change, check);
      // Whatever SYNC is, no crash takes back a file that was said to be stored.
      await tenant.runtime.whenDurable();
      await files.finish([change.object]);
      allowance.release(growthBytes);
      allowance.countFileBytes(growthBytes);
    } catch (error) {
      // The next draft replaces one that stays.
      await files.removeDraft(change.object).catch(() => {});
      throw error;
    }
  });
}

/** In the catalog's turn, so that it cannot follow a drop of its object that has begun. Gives the bytes reserved. */
async function commit(tenant: Tenant, change: PutFile | DeleteFile, check: Precondition): Promise<number> {
  const { files, commits } = tenant;
  const endTurn = await tenant.catalogTurn.acquire();
  try {
    while (commits.refusal === undefined && files.isPending(change.object)) await files.whenCurrent(change.object);
    if (commits.refusal !== undefined) throw commits.refusal;
    const growthBytes = checkedGrowth(tenant, change, check);
    tenant.allowance.reserve(growthBytes);
    const committing = tenant.change(change);
    endTurn();
    await committing;
    return growthBytes;
  } finally {
    endTurn();
  }
}

function checkedGrowth({ files, runtime }: Tenant, change: PutFile | DeleteFile, check: Precondition): number {
  const { disk } = runtime.host;
  const path = files.pathOf(change.object, change.name);
  check(files.of(change.object).isKnown(change.name));
  const bytes = disk.sizeOf(path);
  // No recovery could put a file there either.
  if (bytes === undefined && disk.exists(path)) throw new ShardwellError('disk_error', `${path} is not a file`);
  return (change.kind === 'putFile' ? change.content.length : 0) - (bytes ?? 0);
}
