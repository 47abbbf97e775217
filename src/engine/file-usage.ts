/** The part of a tenant's quota that is not records. It is measured only for a tenant that has a quota. */

import { ShardwellError } from '../base/errors.js';
import { measureFolder } from '../storage/disk/file-copy.js';
import { filesFolder } from '../storage/paths.js';
import type { Tenant } from './tenant.js';
import { ALWAYS_ON_A_WORKER, type Job } from './threads/job.js';

const measured = new WeakMap<Tenant, Promise<void>>();

export const measureFolders: Job<readonly string[], number> = {
  name: 'measureFolders',
  async run(folders, pace, { disk }) {
    let bytes = 0;
    for (const folder of folders) bytes += await measureFolder(disk, folder, pace);
    return bytes;
  },
};

/** Nothing, once the tenant's quota knows of its stored files. */
export function whenFilesCounted(tenant: Tenant): Promise<void> | undefined {
  const { allowance, runtime, name } = tenant;
  if (!allowance.hasQuota || allowance.fileBytes !== undefined) return undefined;
  const folders = tenant.catalog.names.map((object) => filesFolder(runtime.options.root, name, object));
  const counting =
    measured.get(tenant) ??
    tenant.files
      .finish()
      .then(() => runtime.runJob(measureFolders, folders, ALWAYS_ON_A_WORKER, name))
      .then((bytes) => {
        allowance.fileBytes = bytes;
      })
      .finally(() => measured.delete(tenant));
  measured.set(tenant, counting);
  return counting;
}

/** A tenant's own backups, which are in these folders, may take as much again as its quota, and one more. */
export async function checkRoomForBackup(
  { allowance, runtime, name }: Tenant,
  folders: readonly string[],
): Promise<void> {
  const { maxBytes = Number.POSITIVE_INFINITY } = allowance.limits;
  const bytes = await runtime.runJob(measureFolders, folders, ALWAYS_ON_A_WORKER, name);
  if (bytes >= maxBytes) {
    throw new ShardwellError(
      'quota_exceeded',
      `The tenant's backups take ${bytes} bytes, and its quota is ${maxBytes}`,
      'Remove old ones with delete-backup.',
    );
  }
}
