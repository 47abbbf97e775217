/** restore. */

import { basename, dirname, join, resolve } from 'node:path';
import { ShardwellError } from '../../../base/errors.js';
import { checkName } from '../../../base/names.js';
import type { TableDefinition } from '../../../catalog/table.js';
import type { BackupCatalog } from '../../../engine/history/backup.js';
import { inCopyTurn } from '../../../engine/history/copy-turn.js';
import { type Restoring, readBackupCatalog, restoreObjects } from '../../../engine/history/restore.js';
import { changeSchema } from '../../../session/schema-changes.js';
import { createTenant } from '../../../session/tenants.js';
import { backupsFolder } from '../../../storage/paths.js';
import type { Call, Mode } from '../call.js';
import { objectOrTenant } from '../objects-in-scope.js';
import { badParameter, missing } from '../request.js';
import { BACKUP_NAME, backupNotFound, isVisible, ON_BACKUPS, readBackup } from './backups.js';

/** A caller may name the backups of what its token covers. Any other path takes the right to the whole server. */
function mayRead(call: Call, path: string): boolean {
  if (call.isOperator) return true;
  const { dir, access, tenant } = call;
  const name = basename(path);
  const isCovered = (object: string | undefined): boolean =>
    dirname(path) === backupsFolder(call.engine.options.root, dir, object) &&
    access.allows(call, 'rwx', { dir, object }) &&
    isVisible(call, readBackup(tenant, object, name));
  return BACKUP_NAME.test(name) && [undefined, basename(dirname(dirname(path)))].some(isCovered);
}

/** A bare name is looked for among the object's backups, and then among the tenant's. */
function findBackup(call: Call, object: string | undefined): { path: string; catalog: BackupCatalog } {
  const { options, host } = call.engine;
  const from = call.request.text('from');
  if (!from) throw missing('Missing from');
  if (from.includes('\0')) throw badParameter('from', "a backup's name or path");
  const named = [...new Set([object ?? '', ''])].map((owner) =>
    join(backupsFolder(options.root, call.dir, owner), from),
  );
  const paths = (from.includes('/') ? [resolve(options.root, from)] : named).filter((path) => mayRead(call, path));
  if (paths.length === 0) throw call.access.refusal(call, 'rwx', {});
  for (const path of paths) {
    const catalog = basename(path) === '.draft' ? undefined : readBackupCatalog(host.disk, path);
    if (catalog !== undefined) return { path, catalog };
  }
  throw backupNotFound(from);
}

/** A backup of one object may be restored under any name. */
function chooseObjects({ objects, isWholeTenant }: BackupCatalog, object: string | undefined): Restoring['objects'] {
  const all = objects.map(({ definition }, number) => ({ number, name: definition.name }));
  if (object === undefined) return all;
  const chosen = isWholeTenant ? all.filter(({ name }) => name === object) : [{ number: 0, name: object }];
  if (chosen.length === 0 || objects.length === 0) {
    throw new ShardwellError('backup_not_found', `The backup does not hold the object [${object}]`);
  }
  return chosen;
}

async function restore(call: Call): Promise<string> {
  const { dir, access } = call;
  const object = objectOrTenant(call);
  checkName('dir', dir);
  if (object !== undefined) checkName('object', object);
  const force = call.request.flag('force');
  const { path, catalog } = findBackup(call, object);
  const objects = chooseObjects(catalog, object);
  const names = objects.map(({ name }) => name);
  for (const name of names) checkName('object', name);
  if (!access.hasTenant(dir)) await createTenant(call, dir);
  const dropsOthers = force && object === undefined && catalog.isWholeTenant;
  const restoring = { path, catalog, objects, force, dropsOthers };
  const dropped = await inCopyTurn(call.tenant, call.session, () =>
    call.services.copies.run(() => takePlaces(call, restoring, object)),
  );
  return JSON.stringify({
    status: 'restored',
    dir,
    objects: names,
    records: objects.reduce((total, { number }) => total + catalog.objects[number].records, 0),
    dropped: dropped.length > 0 ? dropped : undefined,
  });
}

/** Returns the names of the objects that it has dropped. */
async function takePlaces(call: Call, restoring: Restoring, object: string | undefined): Promise<string[]> {
  const { tenant, dir, access } = call;
  const staged: TableDefinition[] = [];
  try {
    return await changeSchema(call, async (change) => {
      const dropped = await restoreObjects(change, restoring, (table) => staged.push(table));
      access.require(call, 'rwx', { dir, object });
      return dropped;
    });
  } catch (error) {
    // They may be what has filled the disk. But a commit that is refused may yet be replayed, and then needs them.
    for (const { name, id } of staged) if (!tenant.files.isPending(name)) tenant.files.of(name).removeRestored(id);
    throw error;
  }
}

export const RESTORE_MODES: Mode[] = [{ name: 'restore', ...ON_BACKUPS, parameters: ['from', 'force'], run: restore }];
