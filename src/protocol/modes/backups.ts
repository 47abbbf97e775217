/** backup, list-backups and restore, of an object or of a whole tenant. */

import { basename, dirname, join, resolve } from 'node:path';
import { type BackupCatalog, backUp } from '../../engine/backup.js';
import { checkRoomForBackup } from '../../engine/file-usage.js';
import { type Restoring, readBackupCatalog, restoredFilesFolder, restoreRecords } from '../../engine/restore.js';
import type { Disk } from '../../storage/disk.js';
import { backupsFolder } from '../../storage/paths.js';
import { excerpt, ShardwellError, toFailure } from '../../values/errors.js';
import { checkName, isValidName } from '../../values/names.js';
import { authFailed, type Call, type Mode } from '../call.js';
import { objectOrTenant } from '../objects-in-scope.js';
import { badParameter, missing } from '../request.js';
import { dropNamed } from './objects.js';

/** A tenant has one backup or restore at a time. No object's name has a colon. */
const COPY_TURN = 'copy:';
const BACKUP_NAME = /^\d{8}_\d{6}$/;

async function backup(call: Call): Promise<string> {
  const object = objectOrTenant(call);
  const { tenant } = call;
  if (object !== undefined) void call.table;
  const isOperator = call.access.allows(call, 'rwx', {});
  if (!isOperator) await checkRoomForBackup(tenant);
  const tables = () =>
    object === undefined ? tenant.tableNames.map((name) => call.tableNamed(name)) : [call.recheck('rwx')];
  const { path, catalog } = await tenant.inTurn(COPY_TURN, () =>
    call.services.copies.run(() => backUp(tenant, object, tables, call.services.files)),
  );
  // A tenant's own backups must not hide that the scheduled ones have stopped.
  if (isOperator && object === undefined) call.services.activity.lastBackupMs = call.engine.host.clock.now();
  return JSON.stringify({ status: 'backed_up', path, commit: catalog.commit, objects: catalog.objects.length });
}

/** One that cannot be read is listed with its error: it must neither hide the others nor pass for a good one. */
function describeBackup(disk: Disk, path: string): object {
  try {
    const catalog = readBackupCatalog(disk, path);
    if (catalog === undefined) return { error: 'Its catalog is missing' };
    return {
      at: new Date(catalog.timeMs).toISOString(),
      commit: catalog.commit,
      objects: catalog.objects.map(({ definition }) => definition.name),
      records: catalog.objects.reduce((total, { records }) => total + records, 0),
    };
  } catch (error) {
    return { error: toFailure(error).message };
  }
}

/** Goes by folders, since an object's backups outlive it. */
async function listBackups(call: Call): Promise<string> {
  const object = objectOrTenant(call);
  if (object !== undefined) checkName('object', object);
  const { options, host } = call.engine;
  const { disk, clock } = host;
  const dir = call.tenant.name;
  const owners =
    object === undefined ? [undefined, ...disk.list(join(options.root, dir)).filter(isValidName)] : [object];
  const backups = [];
  for (const owner of owners) {
    const folder = backupsFolder(options.root, dir, owner);
    for (const name of disk.list(folder).filter((entry) => BACKUP_NAME.test(entry))) {
      const path = join(folder, name);
      backups.push({ name, object: owner, path, ...describeBackup(disk, path) });
      // There may be thousands, and other requests must get their turn.
      await new Promise<void>((resolve) => clock.after(0, resolve));
    }
  }
  return JSON.stringify(backups.sort((left, right) => right.name.localeCompare(left.name)));
}

/** A caller may name the backups of what its token covers. Any other path takes the right to the whole server. */
function mayRead(call: Call, path: string): boolean {
  const { root } = call.engine.options;
  const { dir, access } = call;
  const [folder, owner] = [dirname(path), basename(dirname(dirname(path)))];
  if (BACKUP_NAME.test(basename(path))) {
    if (folder === backupsFolder(root, dir)) return access.allows(call, 'rwx', { dir });
    if (folder === backupsFolder(root, dir, owner)) return access.allows(call, 'rwx', { dir, object: owner });
  }
  return access.allows(call, 'rwx', {});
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
  if (paths.length === 0) throw authFailed();
  for (const path of paths) {
    const catalog = basename(path) === '.draft' ? undefined : readBackupCatalog(host.disk, path);
    if (catalog !== undefined) return { path, catalog };
  }
  throw new ShardwellError(
    'backup_not_found',
    `There is no complete backup at [${excerpt(from)}]`,
    'Give the path that backup replied, or its last part.',
  );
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
  for (const { name } of objects) checkName('object', name);
  if (!access.hasTenant(dir)) await access.changes.run(() => access.addTenant(dir));
  const recheck = (): void => {
    if (!access.allows(call, 'rwx', { dir, object })) throw authFailed();
  };
  await call.tenant.inTurn(COPY_TURN, () =>
    call.services.copies.run(() => replaceObjects(call, { path, catalog, objects, force, recheck })),
  );
  const extra =
    force && object === undefined && catalog.isWholeTenant
      ? call.tenant.tableNames.filter((name) => !objects.some((one) => one.name === name))
      : [];
  for (const name of extra) await dropNamed(call, name, call.tenant.tableNames);
  const records = objects.reduce((total, { number }) => total + catalog.objects[number].records, 0);
  return JSON.stringify({
    status: 'restored',
    dir,
    objects: objects.map(({ name }) => name),
    records,
    dropped: extra.length > 0 ? extra : undefined,
  });
}

async function replaceObjects({ tenant, dir, engine, services }: Call, restoring: Restoring): Promise<void> {
  const waiting = restoring.objects.map(({ number, name: object }) => ({
    files: restoring.catalog.objects[number].files,
    owner: { dir, object },
    folder: restoredFilesFolder(engine.options.root, dir, object),
  }));
  try {
    await restoreRecords(tenant, restoring);
    for (const { owner, folder, files } of waiting) {
      await services.files.inTurn(owner, () => services.files.replaceAll(owner, folder, files));
    }
  } finally {
    tenant.allowance.fileBytes = undefined;
    for (const { folder } of waiting) engine.host.disk.remove(folder);
  }
}

const BACKUP = { permission: 'rwx', scope: 'object or tenant', turn: 'alone' } as const;

export const BACKUP_MODES: Mode[] = [
  { name: 'backup', ...BACKUP, parameters: [], run: backup },
  { name: 'list-backups', ...BACKUP, onlyReads: true, parameters: [], run: listBackups },
  { name: 'restore', ...BACKUP, parameters: ['from', 'force'], run: restore },
];
