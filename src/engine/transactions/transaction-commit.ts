/** Makes a transaction's writes and its changes to the catalog one commit, if the workers find them still valid. */

import { ShardwellError } from '../../base/errors.js';
import type { AccessChange } from '../../storage/journal/commit-record.js';
import type { Commit } from '../commit/commit-queue.js';
import { finishWrite, noteApplied, partsOf } from '../commit/two-phases.js';
import { whenFilesCounted } from '../file-usage.js';
import { inCopyTurn } from '../history/copy-turn.js';
import type { Locker } from '../locks/locker.js';
import { unwrap } from '../snapshots.js';
import type { CatalogDraft } from '../tables/catalog-draft.js';
import type { TableData } from '../tables/table-data.js';
import type { Tenant } from '../tenant.js';
import type { Applied } from '../threads/messages.js';
import type { WorkerLink } from '../threads/worker-link.js';
import { conflict } from './conflict.js';
import type { ExclusiveTurn } from './exclusive-turns.js';

const MAX_NOTED_ROWS = 256;

/** What a transaction has done with a table. */
export class TableUse {
  /** The step of its first write. */
  writtenAt: number | undefined = undefined;
  /** Set by any read or write, other than one that tests a constraint or copies the table. */
  isSeen = false;
  /** Set by a read that must hold at the commit. */
  isRead = false;
  /** If it was read while the transaction had it to itself, and no longer has: its last write at that time. */
  readAt: number | undefined = undefined;
  /** A row that is written twice counts twice. */
  rowCount = 0;
  /** Of the keys that it has written, while those are few. */
  hashes: number[] | undefined = [];

  constructor(readonly data: TableData) {}

  noteRows(hashes: ArrayLike<number>): void {
    this.rowCount += hashes.length;
    if ((this.hashes?.length ?? 0) + hashes.length > MAX_NOTED_ROWS) this.hashes = undefined;
    else this.hashes?.push(...Array.from(hashes));
  }
}

export interface Committing {
  readonly id: number;
  /** By table. */
  readonly uses: ReadonlyMap<number, TableUse>;
  readonly draft: CatalogDraft;
  /** The workers that hold a workspace of it. */
  readonly links: ReadonlySet<WorkerLink>;
  readonly locker: Locker;
  readonly exclusiveTurn: ExclusiveTurn | undefined;
  /** The tenant's `firstCommit` when it began. */
  readonly firstCommit: number;
}

/** The tokens and stored files of the objects that it drops end in the same commit. */
export function commitTransaction(tenant: Tenant, transaction: Committing): Promise<number> {
  const { draft, locker } = transaction;
  if (draft.isEmpty) return commitWith(tenant, transaction, []);
  const [{ access }, { dropped, renamed }] = [tenant.runtime, draft.nameChanges];
  const commit = async (revocations: readonly AccessChange[]): Promise<number> => {
    const number = await commitWith(tenant, transaction, revocations);
    await tenant.files.finish();
    return number;
  };
  if (dropped.length + renamed.length === 0) return commit([]);
  const run = async (): Promise<number> => access.changes.run(() => access.withoutTokens(tenant.name, dropped, commit));
  return dropped.some((object) => tenant.files.existFor(object)) ? inCopyTurn(tenant, locker.session, run) : run();
}

/** Tokens and stored files belong to a name. */
export function checkRenamable({ runtime, name, files }: Tenant, object: string): void {
  if (!runtime.access.hasTokens(name, object) && !files.existFor(object)) return;
  throw new ShardwellError('object_in_use', `[${object}] cannot be renamed: it has tokens or stored files of its own`);
}

async function commitWith(
  tenant: Tenant,
  transaction: Committing,
  revocations: readonly AccessChange[],
): Promise<number> {
  const { uses, draft, locker, exclusiveTurn } = transaction;
  const gateOf = (): Promise<void> | undefined =>
    (exclusiveTurn?.isHeld ? undefined : tenant.exclusive.gate) ?? whenFilesCounted(tenant);
  let endTurn = (): void => {};
  do {
    endTurn();
    for (let gate = gateOf(); gate !== undefined; gate = gateOf()) await gate;
    if (!draft.isEmpty) endTurn = await tenant.catalogTurn.acquire();
  } while (gateOf() !== undefined);
  try {
    const tables = tablesToValidate(tenant, transaction);
    let publishing: Promise<void> | undefined;
    const onDecided = (told: Promise<void> | undefined): void => {
      publishing = told;
      endTurn();
    };
    const commit = await tenant.commits.run(async (commit) => {
      for (const [id, { data, hashes }] of uses) if (tables.get(id)) data.enter(commit, hashes);
      const applying = validateAndApply(tenant, transaction, tables, commit, revocations, onDecided);
      // Whoever waits for a changed table must plan anew, and so waits for the outcome.
      if (draft.isEmpty) locker.releaseImplicit();
      await applying;
      return commit;
    });
    // Not within the commit: a later, large one may hold a worker's queue until this one has gone to the journal.
    if (publishing !== undefined) await publishing;
    return commit.lastChange;
  } finally {
    endTurn();
  }
}

/** By id: whether the writes to it count. They do not if the transaction itself has dropped or replaced it. */
function tablesToValidate(tenant: Tenant, { uses, draft, firstCommit }: Committing): Map<number, boolean> {
  checkSameTenant(tenant, firstCommit);
  const tables = new Map<number, boolean>();
  for (const [id, { data, writtenAt, isRead, readAt }] of uses) {
    const isEnded = data.status === 'retired' || data.status === 'gone';
    if ((isEnded && isRead) || data.lastWrite > (readAt ?? data.lastWrite)) {
      throw conflict(`[${data.definition.name}] has been changed, replaced or dropped since it was read`);
    }
    if (!isEnded) tables.set(id, writtenAt !== undefined && draft.keeps(data));
  }
  return tables;
}

/** Dropping a tenant waits for no lock. */
function checkSameTenant(tenant: Tenant, firstCommit: number): void {
  if (tenant.firstCommit !== firstCommit) throw conflict('its tenant has been dropped');
}

async function validateAndApply(
  tenant: Tenant,
  transaction: Committing,
  tables: Map<number, boolean>,
  commit: Commit,
  revocations: readonly AccessChange[],
  onDecided: (publishing: Promise<void> | undefined) => void,
): Promise<void> {
  const { runtime, allowance, name } = tenant;
  const { id, uses, draft, exclusiveTurn } = transaction;
  const links = [...transaction.links];
  const moment = { commit: commit.commit, timeMs: commit.timeMs };
  const argument = { tenant: name, transaction: id, ...moment, tables, isExclusive: exclusiveTurn?.isHeld === true };
  const dataOf = (table: number): TableData | undefined => uses.get(table)?.data;
  if (links.length === 1 && draft.isEmpty && !allowance.hasQuota) {
    const applied = await links[0].call('commitAlone', argument);
    exclusiveTurn?.end();
    return applyRest(tenant, commit, links, noteApplied(links, [applied], dataOf), dataOf);
  }
  const votes = await Promise.allSettled(links.map((link) => link.call('prepareCommit', argument)));
  const decision = decide(tenant, transaction, votes);
  const apply = decision.status === 'fulfilled';
  if (apply) exclusiveTurn?.end();
  const willing = links.filter((_, worker) => votes[worker].status === 'fulfilled');
  const applying = finishWrite(runtime, willing, { tenant: name, apply, dropped: [] }, dataOf);
  const changes = apply && !draft.isEmpty ? [...draft.changes, ...revocations] : undefined;
  const publishing = changes && tenant.apply(changes, moment).catch((error) => runtime.fail(error));
  if (changes !== undefined) commit.changes = [...commit.changes, ...changes];
  onDecided(publishing);
  await applyRest(tenant, commit, willing, await applying, dataOf);
  allowance.release(unwrap(decision));
}

/** `first` is what each of the links has applied so far. Of a large commit, each piece but the last goes ahead of it. */
async function applyRest(
  { runtime, commits, name }: Tenant,
  commit: Commit,
  links: readonly WorkerLink[],
  first: Applied[][],
  dataOf: (table: number) => TableData | undefined,
): Promise<void> {
  for (let [busy, shares] = [links, first]; ; ) {
    const parts = partsOf(shares.flat());
    busy = busy.filter((_, worker) => shares[worker].at(-1)?.hasMore);
    if (busy.length === 0) {
      commit.parts = parts;
      return;
    }
    await commits.appendPiece(commit, parts);
    shares = await finishWrite(runtime, busy, { tenant: name, apply: true, dropped: [] }, dataOf);
  }
}

/** Gives the bytes that it has reserved. */
function decide(
  tenant: Tenant,
  { draft, firstCommit }: Committing,
  votes: readonly PromiseSettledResult<number>[],
): PromiseSettledResult<number> {
  try {
    const growthBytes = votes.map(unwrap).reduce((total, bytes) => total + bytes, 0);
    if (!draft.isEmpty) checkSameTenant(tenant, firstCommit);
    for (const object of draft.isEmpty ? [] : draft.nameChanges.renamed) checkRenamable(tenant, object);
    const reservedBytes = growthBytes + draft.growthBytes;
    tenant.allowance.reserve(reservedBytes);
    return { status: 'fulfilled', value: reservedBytes };
  } catch (reason) {
    return { status: 'rejected', reason };
  }
}
