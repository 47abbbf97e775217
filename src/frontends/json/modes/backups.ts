/** Making, listing and deleting the backups of an object or of a whole tenant. */

import { join } from 'node:path';
import { excerpt, ShardwellError, toFailure } from '../../../base/errors.js';
import { checkName, isValidName } from '../../../base/names.js';
import { checkRoomForBackup } from '../../../engine/file-usage.js';
import { type BackupCatalog, backUp, type Maker, removeBackup } from '../../../engine/history/backup.js';
import { inCopyTurn } from '../../../engine/history/copy-turn.js';
import { catalogOfVersions, checkExisted, type PinnedPast, pinPast } from '../../../engine/history/past.js';
import { readBackupCatalog } from '../../../engine/history/restore.js';
import type { Table } from '../../../engine/tables/table.js';
import type { Tenant } from '../../../engine/tenant.js';
import { timespanOf } from '../../../session/history.js';
import { backupsFolder } from '../../../storage/paths.js';
import { objectNotFound } from '../../../storage/table-store.js';
import { parseWhen } from '../as-of.js';
import type { Call, Mode } from '../call.js';
import { objectOrTenant } from '../objects-in-scope.js';
import { missing } from '../request.js';

export const BACKUP_NAME = /^\d{8}_\d{6}$/;

interface Backup {
  readonly name: string;
  readonly object: string | undefined;
  readonly path: string;
  readonly catalog: BackupCatalog | undefined;
  /** Why there is no catalog. */
  readonly error: string | undefined;
  /** It is of an earlier tenant of this name, or may be, and so the operator's alone. */
  readonly isFormer: boolean;
}

/** One that cannot be read must neither hide the others nor pass for a good one. */
export function readBackup(
  { runtime, firstCommit, name: dir }: Tenant,
  object: string | undefined,
  name: string,
): Backup {
  const path = join(backupsFolder(runtime.options.root, dir, object), name);
  let [catalog, error]: [BackupCatalog | undefined, string] = [undefined, 'Its catalog is missing'];
  try {
    catalog = readBackupCatalog(runtime.host.disk, path);
  } catch (failure) {
    error = toFailure(failure).message;
  }
  return {
    name,
    object,
    path,
    catalog,
    error: catalog ? undefined : error,
    isFormer: (catalog?.commit ?? 0) < firstCommit,
  };
}

/** Goes by folders, since an object's backups outlive it. */
async function backupsOf(tenant: Tenant, object: string | undefined): Promise<Backup[]> {
  const { options, host } = tenant.runtime;
  const { disk, clock } = host;
  const owners =
    object === undefined ? [undefined, ...disk.list(join(options.root, tenant.name)).filter(isValidName)] : [object];
  const backups: Backup[] = [];
  for (const owner of owners) {
    for (const name of disk.list(backupsFolder(options.root, tenant.name, owner))) {
      if (!BACKUP_NAME.test(name)) continue;
      backups.push(readBackup(tenant, owner, name));
      // There may be thousands, and other requests must get their turn.
      await new Promise<void>((resolve) => clock.after(0, resolve));
    }
  }
  return backups.sort((left, right) => right.name.localeCompare(left.name));
}

/** The token of one object does not reach the backups of an earlier object of its name. */
export function isVisible(call: Call, { object, catalog, isFormer }: Backup): boolean {
  if (isFormer) return call.isOperator;
  if (object === undefined || call.access.allows(call, 'rwx', { dir: call.dir })) return true;
  return (catalog?.commit ?? 0) >= call.tenant.tables.lastDropOf(object).commit;
}

/** The others are the operator's, which neither count against the tenant's quota nor can be deleted by it. */
function isTenantsOwn({ catalog, isFormer }: Backup): boolean {
  return catalog?.madeBy === 'tenant' && !isFormer;
}

function makerOf(call: Call): Maker {
  if (!call.request.flag('scheduled')) return call.isOperator ? 'operator' : 'tenant';
  call.access.require(call, 'rwx', {});
  return 'schedule';
}

async function pinAsOf(call: Call): Promise<PinnedPast> {
  const when = parseWhen(call.request, 'as_of');
  return pinPast(call.tenant, call, when, async (_viewer, commit) => {
    checkExisted(commit, when);
    return true;
  });
}

function tablesAt(call: Call, object: string | undefined, commit: number): Table[] {
  const span = timespanOf(call, objectOrTenant(call));
  if (object === undefined) {
    span.check(commit);
    return catalogOfVersions(span.at(commit)).tables;
  }
  const version = span.objectAt(commit);
  if (version === undefined) throw objectNotFound(object, `It did not exist at commit ${commit}.`);
  return [version.table];
}

async function backup(call: Call): Promise<string> {
  const object = objectOrTenant(call);
  const { tenant, services } = call;
  if (object !== undefined && !call.request.has('as_of')) void call.table;
  const maker = makerOf(call);
  const past = call.request.has('as_of') ? await pinAsOf(call) : undefined;
  const tables = (): Table[] => {
    call.access.require(call, 'rwx', { dir: call.dir, object });
    if (past !== undefined) return tablesAt(call, object, past.view.snapshot);
    return object === undefined ? call.catalog.tables : [call.table];
  };
  const { path, catalog } = await inCopyTurn(tenant, call.session, async () => {
    if (maker === 'tenant' && tenant.allowance.hasQuota) {
      const own = (await backupsOf(tenant, undefined)).filter(isTenantsOwn);
      await checkRoomForBackup(
        tenant,
        own.map(({ path }) => path),
      );
    }
    return services.copies.run(() => backUp(tenant, object, { tables, view: past?.view }, maker));
  }).finally(past?.release);
  // A tenant's own backups must not hide that the scheduled ones have stopped.
  if (maker !== 'tenant' && object === undefined && past === undefined)
    services.activity.lastBackupMs = call.engine.host.clock.now();
  return JSON.stringify({ status: 'backed_up', path, commit: catalog.commit, objects: catalog.objects.length });
}

function describeBackup({ name, object, path, catalog, error, isFormer }: Backup): object {
  return {
    name,
    object,
    path,
    error,
    at: catalog && new Date(catalog.timeMs).toISOString(),
    commit: catalog?.commit,
    objects: catalog?.objects.map(({ definition }) => definition.name),
    records: catalog?.objects.reduce((total, { records }) => total + records, 0),
    made_by: catalog?.madeBy,
    former: isFormer || undefined,
  };
}

function ownerOf(call: Call): string | undefined {
  const object = objectOrTenant(call);
  if (object !== undefined) checkName('object', object);
  return object;
}

/** The operator may also see to what a dropped tenant has left. */
function tenantOf(call: Call): Tenant {
  const { dir, engine } = call;
  checkName('dir', dir);
  return call.isOperator && engine.host.disk.exists(join(engine.options.root, dir)) ? engine.tenant(dir) : call.tenant;
}

async function listBackups(call: Call): Promise<string> {
  const object = ownerOf(call);
  const backups = await backupsOf(tenantOf(call), object);
  return JSON.stringify(backups.filter((found) => isVisible(call, found)).map(describeBackup));
}

export function backupNotFound(given: string): ShardwellError {
  const message = `There is no complete backup at [${excerpt(given)}]`;
  return new ShardwellError('backup_not_found', message, 'list-backups gives their names and paths.');
}

async function deleteBackup(call: Call): Promise<string> {
  const [object, name] = [ownerOf(call), call.request.text('name')];
  if (!name) throw missing('Missing name');
  const tenant = tenantOf(call);
  const { host } = call.engine;
  await inCopyTurn(tenant, call.session, async () => {
    call.access.require(call, 'rwx', { dir: call.dir, object });
    const found = BACKUP_NAME.test(name) ? readBackup(tenant, object, name) : undefined;
    if (found === undefined || !host.disk.exists(found.path) || !isVisible(call, found)) {
      throw backupNotFound(name);
    }
    if (!isTenantsOwn(found)) call.access.require(call, 'rwx', {});
    await removeBackup(host, found.path);
  });
  return JSON.stringify({ status: 'deleted', name });
}

export const ON_BACKUPS = { permission: 'rwx', scope: 'object or tenant', turn: 'alone' } as const;

export const BACKUP_MODES: Mode[] = [
  { name: 'backup', ...ON_BACKUPS, parameters: ['scheduled', 'as_of'], run: backup },
  { name: 'list-backups', ...ON_BACKUPS, onlyReads: true, parameters: [], run: listBackups },
  { name: 'delete-backup', ...ON_BACKUPS, parameters: ['name'], run: deleteBackup },
];
