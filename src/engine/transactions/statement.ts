/**
 * One attempt at a statement of a transaction: its reads, and the locks and writes that follow from them.
 *
 * A writer reads first, locks the rows that it will change, and then makes sure that they are still as it read them. If
 * one is not, the attempt is stale and fails with a conflict. At READ COMMITTED the transaction then makes another
 * attempt, which sees the newest state and already holds the locks.
 */

import type { ByteString } from '../../base/bytes.js';
import { ShardwellError } from '../../base/errors.js';
import type { Entry } from '../../storage/shard/entry.js';
import { hashOf } from '../../storage/shard/key-hash.js';
import {
  BulkCommit,
  type BulkOutcome,
  type BulkWrite,
  linksWrittenBy,
  type WriteLocks,
} from '../commit/bulk-commit.js';
import type { Key } from '../commit/mutation.js';
import { LockMode, type LockTable } from '../locks/lock-table.js';
import { type Locker, lockNotAvailable, type Taken } from '../locks/locker.js';
import { rowsNamedBy, TableMode } from '../locks/table-locks.js';
import { unnoted, type View } from '../runtime.js';
import { allEnded } from '../snapshots.js';
import type { CatalogDraft } from '../tables/catalog-draft.js';
import type { Table } from '../tables/table.js';
import type { TableData } from '../tables/table-data.js';
import type { Tenant } from '../tenant.js';
import type { Reading } from '../threads/messages.js';
import type { WorkerLink } from '../threads/worker-link.js';
import { conflict, isConflict, outdated } from './conflict.js';
import type { TableUse } from './transaction-commit.js';

/** What a statement needs of its transaction. */
export interface StatementScope {
  readonly tenant: Tenant;
  readonly locker: Locker;
  readonly step: number;
  readonly draft: CatalogDraft;
  /** Whether it may see commits made since the transaction began. */
  readonly readsAfresh: boolean;
  viewAt(snapshot: number): View;
  use(data: TableData): TableUse;
  /** For a table that it has locked for itself. */
  own(data: TableData): void;
  /** Throws once the transaction has been rolled back, or the statement interrupted. */
  checkAlive(): void;
}

/** For `FOR UPDATE` and its kin. */
export interface RowsToLock {
  readonly keys: readonly ByteString[];
  readonly mode: LockMode;
  readonly ifLocked: 'wait' | 'fail' | 'skip';
  /** It stops once it has locked so many. */
  readonly count: number;
}

const STALE = conflict('a row that it has read has been changed by another');

export class Statement {
  snapshot: number;
  hasStaged = false;
  /** Kept, since the SQL that meets it may go on to something else. */
  staleness: unknown;
  #view: View;
  #hasRead = false;
  /** Of the last `newestView`. */
  #newest = 0;

  /** `deadlineMs` is by the clock's `elapsed`. */
  constructor(
    readonly scope: StatementScope,
    snapshot: number,
    private readonly deadlineMs: number,
  ) {
    this.snapshot = snapshot;
    this.#view = scope.viewAt(snapshot);
  }

  get view(): View {
    this.#hasRead = true;
    return this.#view;
  }

  /** A record as this statement sees it, from the workers' shared memory, if that can tell. */
  cached({ data, schema }: Table, key: Key): Entry | 'absent' | 'unknown' {
    const { tenant, locker, readsAfresh } = this.scope;
    const isSettled = readsAfresh && this.snapshot === tenant.commits.settled;
    if (!isSettled || schema !== data.schema || this.scope.use(data).writtenAt !== undefined) return 'unknown';
    this.#hasRead = true;
    return data.getCached({ session: locker.session, timeoutMs: 0 }, key);
  }

  /** For a constraint, which must hold in the state that the commit will follow. Locks keep what it finds true. */
  newestView(): View {
    this.#newest = Math.max(this.snapshot, this.scope.tenant.commits.assigned);
    return unnoted(this.scope.viewAt(this.#newest));
  }

  /** What is left of its time; 0 is no limit. */
  get timeoutMs(): number {
    const leftMs = this.deadlineMs - this.scope.tenant.runtime.host.clock.elapsed();
    if (leftMs <= 0) throw new ShardwellError('query_timeout', 'query_timeout');
    return Number.isFinite(leftMs) ? leftMs : 0;
  }

  async write(table: Table, write: BulkWrite): Promise<BulkOutcome> {
    const { hashes, mode } = rowsNamedBy(write);
    await this.lockForWrite(table, write.dryRun ? [] : hashes, mode);
    const { data } = table;
    const locks: WriteLocks = {
      lockRows: (found) => this.lockForWrite(table, found, mode),
      lockValues: (unique, values) => this.#lock(table, data.locks.valuesOf(unique), values, LockMode.update),
      lockTwins: (twins) => this.#lock(table, data.locks.rows, twins, LockMode.keyShare),
      newestReading: () =>
        data.lastWrite > this.snapshot ? table.readingAt(this.newestView(), this.timeoutMs) : undefined,
    };
    const { runtime } = this.scope.tenant;
    const links = write.uniques.length > 0 ? runtime.links : linksWrittenBy(runtime.links, write);
    const bulk = new BulkCommit(data, table.schema, this.readingToWrite(table, links), { locks });
    return this.#noteStaleness(bulk.run(write));
  }

  /** Keeps the table's definition as it is. Throws if that is no longer the one that the plan was made with. */
  async lockTable(table: Table): Promise<void> {
    await this.lockName(table);
    if (!this.scope.draft.catalog.has(table)) throw outdated(table.definition.name);
  }

  /** For a write that is yet to be planned, with whatever table has this one's name by then. */
  lockName({ lockId }: Table): Promise<Taken> {
    const { tenant, locker, step } = this.scope;
    return locker.lock(tenant.tableLocks, [lockId], { mode: TableMode.write, step }, this.deadlineMs);
  }

  async lockForWrite(table: Table, hashes: ArrayLike<number>, mode: LockMode): Promise<void> {
    const { tenant, readsAfresh } = this.scope;
    await this.lockTable(table);
    const [{ data }, use] = [table, this.scope.use(table.data)];
    use.writtenAt ??= this.scope.step;
    use.noteRows(hashes);
    if (use.rowCount > tenant.runtime.options.tuning.maxRowLocks) await this.#takeWhole(table);
    const { hasWaited } = await this.#lock(table, data.locks.rows, hashes, mode);
    if (readsAfresh && !this.#hasRead && hashes.length > 0) {
      const { settled, assigned } = tenant.commits;
      this.snapshot = Math.max(this.snapshot, data.areSettled(hashes) ? settled : assigned);
      this.#view = this.scope.viewAt(this.snapshot);
    } else if (readsAfresh && hasWaited) throw this.#stale();
  }

  /** It goes behind the commits in progress, so that the workers can tell whether those have changed a row. */
  readingToWrite(table: Table, links: readonly WorkerLink[]): Reading {
    const reading = table.readingAt(this.view, this.timeoutMs, links);
    this.hasStaged = true;
    return { ...reading, queued: reading.queued || table.data.lastWrite > this.scope.tenant.commits.settled };
  }

  /** Resolves to whether each key has been locked, as far as it has come. */
  async lockRows(table: Table, { keys, mode, ifLocked, count }: RowsToLock): Promise<boolean[]> {
    const { locker, step, readsAfresh, tenant } = this.scope;
    await this.lockTable(table);
    const [{ rows }, terms] = [table.data.locks, { mode, step, isExplicit: true }];
    const [locked, newKeys]: [boolean[], ByteString[]] = [[], []];
    let hasWaited = false;
    for (let left = count; left > 0 && locked.length < keys.length; ) {
      const key = keys[locked.length];
      const outcome = locker.tryLock(rows, hashOf(key), terms);
      if (outcome === 'blocked' && ifLocked === 'fail') throw lockNotAvailable(rows);
      const isSkipped = outcome === 'blocked' && ifLocked === 'skip';
      locked.push(!isSkipped);
      if (isSkipped) continue;
      if (outcome === 'blocked') hasWaited = (await locker.lock(rows, [hashOf(key)], terms, this.deadlineMs)).hasWaited;
      if (outcome !== 'held') newKeys.push(key);
      left--;
    }
    if (readsAfresh && hasWaited) throw this.#stale();
    if (newKeys.length > 0 && table.data.lastWrite > this.snapshot) {
      const read = { ...table.readingAt(unnoted(this.view), this.timeoutMs), queued: true, plan: newKeys };
      await this.#noteStaleness(allEnded(tenant.runtime.links.map((link) => link.call('checkUnchanged', read))));
    }
    return locked;
  }

  /**
   * Keeps rows that were found in the `newestView` from being deleted, or losing a unique value. Resolves to whether
   * that may have happened already, so that they must be read again.
   */
  async lockParents(table: Table, keys: readonly ByteString[]): Promise<boolean> {
    const { data } = table;
    const { isNew } = await this.#lock(table, data.locks.rows, keys.map(hashOf), LockMode.keyShare);
    return isNew && data.lastWrite > this.#newest;
  }

  /** Row locks take memory, so beyond a point the table's other writers must wait. */
  async #takeWhole({ lockId }: Table): Promise<void> {
    const { tenant, locker, step } = this.scope;
    await locker.lock(tenant.tableLocks, [lockId], { mode: TableMode.own, step }, this.deadlineMs);
  }

  /** A table that the transaction has to itself needs no other locks. */
  #lock({ lockId }: Table, table: LockTable, hashes: ArrayLike<number>, mode: LockMode): Promise<Taken> {
    const { locker, step, tenant } = this.scope;
    const isOwn = tenant.tableLocks.mayBlockAll && tenant.tableLocks.isHeldBy(locker, lockId, TableMode.own);
    return locker.lock(table, isOwn ? [] : hashes, { mode, step }, this.deadlineMs);
  }

  #stale(): unknown {
    this.staleness = STALE;
    return this.staleness;
  }

  async #noteStaleness<Result>(work: Promise<Result>): Promise<Result> {
    try {
      return await work;
    } catch (error) {
      if (isConflict(error)) this.staleness = error;
      throw error;
    }
  }
}
