/** One tenant's tables in one worker, with the queue that orders its writes and the one for its background work. */

import { join } from 'node:path';
import { ShardwellError, toFailure } from '../../base/errors.js';
import { Mutex } from '../../base/mutex.js';
import { Schema } from '../../catalog/schema.js';
import type { TableDefinition } from '../../catalog/table.js';
import { Budget, FULL_QUERIES_AT_ONCE } from '../../exec/budget.js';
import type { BacklogOptions } from '../../storage/btree/index-backlog.js';
import type { ColumnCache } from '../../storage/columns/column-cache.js';
import type { ShardState } from '../../storage/manifest.js';
import type { Pace, Pacer } from '../../storage/pacer.js';
import { tableFolder } from '../../storage/paths.js';
import { compact, hasOtherForm } from '../../storage/shard/compaction.js';
import { DeadSpace } from '../../storage/shard/dead-space.js';
import type { Shard, Store } from '../../storage/shard/shard.js';
import { ShardCheckpoint, shardsToSaveKeysOf } from '../../storage/shard/shard-checkpoint.js';
import { type TableListener, TableStore } from '../../storage/table-store.js';
import { ownerOf } from '../options.js';
import type { Notice, Reading, Retention, WorkerSetup } from '../threads/messages.js';
import { Workspace } from './workspace.js';

/** What the tenants of one worker share. */
export interface WorkerContext extends WorkerSetup, Store, BacklogOptions {
  readonly columns: ColumnCache;
  readonly pacer: Pacer;
  notify(notice: Notice): void;
}

export class TenantStore implements TableListener {
  readonly writes = new Mutex();
  /** Set for good if acknowledged commits from the journal could not be applied. */
  lacksReplay = false;
  readonly pace: Pace;
  /** For all its running queries together. */
  readonly budget: Budget;
  /** For each table, its index builds and compactions, which take turns. */
  readonly #background = new WeakMap<TableStore, Mutex>();
  readonly #tables = new Map<number, TableStore>();
  /** Of each table, the last that the main thread has sent. The table itself gets it in its turn among the writes. */
  readonly #announced = new Map<number, Schema>();
  /** Tables whose opening has begun, and may have failed. They must not pass for dropped. */
  readonly #unopened = new Set<number>();
  readonly #workspaces = new Map<number, Workspace>();
  #dropped: TableStore[] = [];
  #checkpoint: { readonly shards: ShardCheckpoint[]; readonly dropped: TableStore[] } | undefined;
  /** Null for a shard whose compaction has failed; it is not tried again until the shard is reopened. */
  readonly #deadSpace = new WeakMap<Shard, DeadSpace | null>();

  constructor(
    readonly worker: WorkerContext,
    readonly name: string,
  ) {
    this.pace = worker.pacer.pace(name);
    this.budget = new Budget((FULL_QUERIES_AT_ONCE * worker.options.queryBufferBytes) / worker.options.workers);
  }

  table(id: number): TableStore {
    const table = this.#tables.get(id);
    if (table !== undefined) return table;
    if (this.#unopened.has(id))
      throw new ShardwellError('unavailable', 'The object could not be opened; the log has the cause');
    throw new ShardwellError('object_not_found', 'The object has been dropped');
  }

  workspace(transaction: number): Workspace {
    const workspace = this.#workspaces.get(transaction) ?? new Workspace(this.worker, this.budget);
    this.#workspaces.set(transaction, workspace);
    return workspace;
  }

  async endTransaction(transaction: number): Promise<void> {
    const workspace = this.#workspaces.get(transaction);
    await workspace?.turns.run(() => workspace.release());
    this.#workspaces.delete(transaction);
  }

  /** Tells the main thread of the tables that may hold expired records. */
  reportExpired(): void {
    const nowMs = this.worker.host.clock.now();
    for (const [tableId, { shards }] of this.#tables) {
      if (shards.some(({ nextExpiryMs }) => nextExpiryMs !== undefined && nextExpiryMs <= nowMs)) {
        this.worker.notify({ kind: 'expired', tenant: this.name, tableId });
      }
    }
  }

  /** Lets the indexes of each table that is no longer being loaded catch up. */
  tendBacklogs(): void {
    for (const table of this.#tables.values()) {
      const { backlog } = table;
      if (backlog.hasCaughtUp) this.worker.notify({ kind: 'caughtUp', tenant: this.name });
      backlog.hasCaughtUp = false;
      backlog.clearIfIdle().catch((error) => this.#logFailure(table, 'update the indexes of', error));
    }
  }

  announce(definition: TableDefinition): Schema {
    const schema = new Schema(definition);
    this.#announced.set(definition.id, schema);
    return schema;
  }

  /** Call as the read arrives, since a later definition may have come by the time that it runs. */
  schemaFor({ tableId, definition }: Reading): Schema | undefined {
    if (definition === undefined) return this.#announced.get(tableId);
    return definition === 'proposed' ? this.table(tableId).proposed : new Schema(definition);
  }

  propose(tableId: number, definition: TableDefinition | undefined): void {
    const table = this.table(tableId);
    // Another field may get the id of one that is taken back, and must not find its column.
    if (table.proposed !== undefined) for (const shard of table.shards) this.worker.columns.forget(shard);
    table.proposed = definition && new Schema(definition);
  }

  async openTable(schema: Schema, shards: readonly ShardState[], commit: number): Promise<void> {
    const [{ options, index, host }, { definition }] = [this.worker, schema];
    this.#unopened.add(definition.id);
    // A manifest that a killed process renamed may not be durable yet, and opening deletes what it does not name.
    if (shards.length > 0) await host.disk.syncFolder(join(options.root, this.name));
    const { id } = definition;
    const owns = (shard: number): boolean => ownerOf(id, shard, options.workers) === index;
    const table = new TableStore(
      this.worker,
      tableFolder(options.root, this.name, definition),
      schema,
      owns,
      this,
      this.pace,
    );
    await table.open(shards, this.pace);
    table.appliedCommit = commit;
    this.#tables.set(definition.id, table);
    this.#unopened.delete(definition.id);
    this.onIndexLost(table);
  }

  dropTable(id: number): void {
    const table = this.table(id);
    table.dropped = true;
    this.#tables.delete(id);
    this.#announced.delete(id);
    this.#dropped.push(table);
  }

  /** Builds every index that the table should have and some shard lacks. */
  async buildIndexes(table: TableStore): Promise<void> {
    await this.#backgroundOf(table).run(async () => {
      // Never in the middle of the write or read that lost an index.
      await Promise.resolve();
      for (const shard of table.shards) {
        for (const definition of table.schema.indexes) {
          if (table.dropped || shard.isSmall || shard.indexes.some(({ id }) => id === definition.id)) continue;
          await table.backlog.build(shard, definition);
          table.removeUndefinedIndexes(shard);
          this.worker.notify({ kind: 'wantsCheckpoint', tenant: this.name });
        }
      }
    });
  }

  /** Returns the number of deleted keys that are gone. */
  async vacuum(table: TableStore, wanted: number): Promise<number> {
    return this.#backgroundOf(table).run(async () => {
      let cleaned = 0;
      for (const shard of table.allShards()) {
        if (shard.deadBytes === 0 && !(await hasOtherForm(shard, table.guard(this.pace)))) continue;
        const horizon = Math.max(shard.generation.horizon.commit, Math.min(wanted, table.appliedCommit));
        const old = shard.slots;
        await this.#rewrite(table, shard, horizon);
        cleaned += old.deletedCount - shard.slots.deletedCount;
        this.#deadSpace.delete(shard);
        this.worker.notify({ kind: 'wantsCheckpoint', tenant: this.name });
      }
      return cleaned;
    });
  }

  /** Returns the compaction, if one was due. */
  compactIfDue({ oldestSnapshot, historyMs, maxDeadBytes }: Retention): Promise<void> | undefined {
    const retainMs = Number.isFinite(maxDeadBytes) && this.#deadBytes > maxDeadBytes ? 0 : historyMs;
    for (const table of this.#tables.values()) {
      const background = this.#backgroundOf(table);
      for (const shard of background.isIdle ? table.shards : []) {
        const horizon = this.#horizonFor(shard, oldestSnapshot, retainMs);
        if (horizon !== undefined) return Promise.resolve(background.run(() => this.#compact(table, shard, horizon)));
      }
    }
    return undefined;
  }

  /** Call in the write queue. The state is captured at once; the promise is for its being on disk. */
  async checkpoint(closing: boolean): Promise<{ tableId: number; shard: ShardState }[]> {
    const { minUnsavedKeysBytes } = this.worker.options.tuning;
    const tables = [...this.#tables.values()];
    const keysDue = shardsToSaveKeysOf(tables.flatMap(shardsOf), minUnsavedKeysBytes, closing);
    const captured = tables.map((table) => ({
      table,
      held: [...table.held].map(([number, entries]) => ({ number, save: entries.capture() })),
      shards: shardsOf(table)
        .filter((shard) => shard.changed || keysDue.has(shard))
        .map((shard) => new ShardCheckpoint(shard, keysDue.has(shard), closing)),
    }));
    this.#checkpoint = { shards: captured.flatMap(({ shards }) => shards), dropped: this.#dropped };
    this.#dropped = [];

    const saved: { tableId: number; shard: ShardState }[] = [];
    for (const { table, shards, held } of captured) {
      const states = new Map<number, ShardState>();
      for (const shard of shards) {
        const state = await shard.save(this.pace);
        states.set(state.number, state);
      }
      for (const { number, save } of held) states.set(number, await save(states.get(number)));
      for (const shard of states.values()) saved.push({ tableId: table.schema.definition.id, shard });
      if (held.length > 0 || shards.some((shard) => shard.hasNewFiles)) await table.syncFolders();
    }
    return saved;
  }

  async finishCheckpoint(): Promise<void> {
    const { shards = [], dropped = [] } = this.#checkpoint ?? {};
    this.#checkpoint = undefined;
    for (const shard of shards) await shard.finish();
    if (dropped.length > 0) await this.#closeTables(dropped);
  }

  /** Call in the write queue, after a checkpoint that holds every commit. */
  async close(ids = [...this.#tables.keys()]): Promise<void> {
    const tables = ids.map((id) => this.table(id));
    for (const id of ids) {
      // It may be about to be opened again.
      if (this.#announced.get(id) === this.table(id).schema) this.#announced.delete(id);
      this.#tables.delete(id);
    }
    for (const table of tables) table.dropped = true;
    await this.#closeTables(tables);
  }

  onMoved(table: TableStore, shard: Shard): void {
    const address = { tenant: this.name, tableId: table.schema.definition.id };
    this.worker.notify({ kind: 'shard', ...address, shard: shard.number, news: shard.news });
  }

  onIndexLost(table: TableStore): void {
    // A table that is still being opened gets its builds when that is done.
    if (this.#tables.get(table.schema.definition.id) !== table) return;
    this.buildIndexes(table).catch((error) => this.#logFailure(table, 'build an index of', error));
  }

  #backgroundOf(table: TableStore): Mutex {
    const mutex = this.#background.get(table) ?? new Mutex();
    this.#background.set(table, mutex);
    return mutex;
  }

  get #deadBytes(): number {
    return [...this.#tables.values()]
      .flatMap(({ shards }) => shards)
      .reduce((total, shard) => total + shard.deadBytes, 0);
  }

  #horizonFor(shard: Shard, oldestSnapshot: number, retainMs: number): number | undefined {
    const { host, options } = this.worker;
    if (shard.deadBytes < options.tuning.minCompactionBytes || this.#deadSpace.get(shard) === null) return undefined;
    try {
      const deadSpace = this.#deadSpace.get(shard) ?? new DeadSpace(shard);
      this.#deadSpace.set(shard, deadSpace);
      return deadSpace.horizonToCompact(host.clock.now(), retainMs, oldestSnapshot, options.tuning.minCompactionBytes);
    } catch (error) {
      this.#deadSpace.set(shard, null);
      host.log('error', toFailure(error).message);
      return undefined;
    }
  }

  async #compact(table: TableStore, shard: Shard, horizon: number): Promise<void> {
    try {
      await this.#rewrite(table, shard, horizon);
      this.#deadSpace.get(shard)?.onCompacted();
    } catch (error) {
      this.#deadSpace.set(shard, null);
      this.#logFailure(table, 'compact', error);
    }
    this.worker.notify({ kind: 'wantsCheckpoint', tenant: this.name });
  }

  async #rewrite(table: TableStore, shard: Shard, horizon: number): Promise<void> {
    const before = shard.generation.file;
    await compact(shard, horizon, table.guard(this.pace));
    const { length } = shard.generation.file;
    this.worker.host.log('info', `compacted ${before.file.path} from ${before.length} to ${length} bytes`);
    this.worker.notify({ kind: 'compacted', reclaimedBytes: before.length - length });
  }

  async #closeTables(tables: readonly TableStore[]): Promise<void> {
    // Background work on a dropped table ends at its next pause.
    await Promise.all(tables.map((table) => this.#backgroundOf(table).run(() => undefined)));
    for (const { backlog } of tables) await backlog.whenStopped();
    for (const shard of tables.flatMap(shardsOf)) {
      this.worker.columns.forget(shard);
      shard.close();
    }
  }

  #logFailure(table: TableStore, action: string, error: unknown): void {
    if (!table.dropped) {
      this.worker.host.log('error', `could not ${action} ${table.folder}: ${toFailure(error).message}`);
    }
  }
}

function shardsOf(table: TableStore): Shard[] {
  return [...table.shards, ...table.withdrawn];
}
