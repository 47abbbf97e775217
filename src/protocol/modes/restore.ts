/** restore, and replace-objects, which is a restore from drafts in the tenant itself. */

import { basename, dirname, join, resolve } from 'node:path';
import { type BackupCatalog, backUp, inCopyTurn, removeBackup } from '../../engine/backup.js';
import { checkUnreferenced } from '../../engine/references.js';
import { type Restoring, readBackupCatalog, restoredFilesFolder, restoreRecords } from '../../engine/restore.js';
import type { Table } from '../../engine/table.js';
import { backupsFolder } from '../../storage/paths.js';
import { ShardwellError } from '../../values/errors.js';
import { checkName } from '../../values/names.js';
import type { Call, Mode } from '../call.js';
import { objectOrTenant } from '../objects-in-scope.js';
import { badParameter, missing } from '../request.js';
import { testStored } from '../sql/constrained-writes.js';
import { createTenant } from '../tenants.js';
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
  if (!access.hasTenant(dir)) await createTenant(call);
  const dropsOthers = force && object === undefined && catalog.isWholeTenant;
  const check = (): void => access.require(call, 'rwx', { dir, object });
  const dropped = await copying(call, async () => {
    const others = dropsOthers ? call.tenant.tableNames.filter((name) => !names.includes(name)) : [];
    await takePlaces(call, { path, catalog, objects, force, dropped: others }, check);
    return others;
  });
  return JSON.stringify({
    status: 'restored',
    dir,
    objects: names,
    records: objects.reduce((total, { number }) => total + catalog.objects[number].records, 0),
    dropped: dropped.length > 0 ? dropped : undefined,
  });
}

async function replaceObjects(call: Call): Promise<string> {
  const [drafts, names] = [call.request.list('drafts'), call.request.list('objects')];
  if (call.dir === '' || drafts === undefined || names === undefined) throw missing('Missing dir, drafts or objects');
  if (drafts.length !== names.length || new Set([...drafts, ...names]).size < 2 * names.length) {
    throw badParameter('objects', 'one name for each of "drafts", and no name may come twice');
  }
  for (const name of names) checkName('object', name);
  const { tenant, services, dir } = call;
  const tables = (): Table[] => drafts.map((draft) => call.tableNamed(draft));
  const check = (): void => {
    call.access.require(call, 'rwx', { dir });
    const involved = [...drafts, ...names];
    for (const name of involved) checkUnreferenced(tenant, name, 'be replaced', involved);
  };
  await copying(call, async () => {
    check();
    const { path, catalog } = await backUp(tenant, undefined, tables, services.files, 'tenant');
    try {
      const objects = names.map((name, number) => ({ number, name }));
      await takePlaces(call, { path, catalog, objects, force: true, dropped: drafts }, check);
    } finally {
      await removeBackup(call.engine.host, path);
    }
  });
  return JSON.stringify({ status: 'replaced', dir, objects: names });
}

function copying<Result>({ tenant, services }: Call, work: () => Promise<Result>): Promise<Result> {
  return inCopyTurn(tenant, () => services.copies.run(work));
}

/** `check` may refuse, just before anything is replaced. */
async function takePlaces(
  call: Call,
  restoring: Omit<Restoring, 'beforeCommit' | 'test'>,
  check: () => void,
): Promise<void> {
  const { tenant, dir, engine, access } = call;
  const { files } = call.services;
  const dropped = restoring.dropped.map((object) => ({ dir, object }));
  const waiting = restoring.objects.map(({ number, name: object }) => ({
    copied: restoring.catalog.objects[number].files,
    owner: { dir, object },
    folder: restoredFilesFolder(engine.options.root, dir, object),
  }));
  const beforeCommit = async (): Promise<void> =>
    access.changes.run(async () => {
      check();
      for (const owner of dropped) await access.tokens.removeAllOf(owner);
    });
  const test: Restoring['test'] = (tables, referrer) => testStored(call, tables, referrer);
  try {
    await files.dropWith(dropped, () => restoreRecords(tenant, { ...restoring, beforeCommit, test }));
    for (const { owner, folder, copied } of waiting) {
      await files.inTurn(owner, () => files.replaceAll(owner, folder, copied));
    }
  } finally {
    tenant.allowance.fileBytes = undefined;
    for (const { folder } of waiting) engine.host.disk.remove(folder);
  }
}

export const RESTORE_MODES: Mode[] = [
  { name: 'restore', ...ON_BACKUPS, parameters: ['from', 'force'], run: restore },
  { name: 'replace-objects', ...ON_BACKUPS, scope: 'tenant', parameters: ['drafts', 'objects'], run: replaceObjects },
];
