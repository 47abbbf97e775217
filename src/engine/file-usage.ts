/** The part of a tenant's quota that is not records. It is measured only for a tenant that has a quota. */

import { join } from 'node:path';
import { measureFolder } from '../storage/file-copy.js';
import { backupsFolder, filesFolder } from '../storage/paths.js';
import { ShardwellError } from '../values/errors.js';
import { isValidName } from '../values/names.js';
import { ALWAYS_ON_A_WORKER, type Job } from './job.js';
import type { Tenant } from './tenant.js';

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
  const folders = tenant.tableNames.map((object) => filesFolder(runtime.options.root, name, object));
  const counting =
    measured.get(tenant) ??
    runtime
      .runJob(measureFolders, folders, ALWAYS_ON_A_WORKER, name)
      .then((bytes) => {
        allowance.fileBytes = bytes;
      })
      .finally(() => measured.delete(tenant));
  measured.set(tenant, counting);
  return counting;
}

/** A tenant's own backups may take as much again as its quota, and one more. Those of dropped objects count too. */
export async function checkRoomForBackup({ allowance, runtime, name }: Tenant): Promise<void> {
  const { maxBytes } = allowance.limits;
  if (maxBytes === undefined) return;
  const { root } = runtime.options;
  const objects = [
    '',
    ...runtime.host.disk.list(join(root, name)).filter((object) => isValidName(object) && object !== 'backup'),
  ];
  const bytes = await runtime.runJob(
    measureFolders,
    objects.map((object) => backupsFolder(root, name, object)),
    ALWAYS_ON_A_WORKER,
    name,
  );
  if (bytes >= maxBytes) {
    throw new ShardwellError(
      'quota_exceeded',
      `The tenant's backups take ${bytes} bytes, and its quota is ${maxBytes}`,
      "The server's operator can remove old ones.",
    );
  }
}
