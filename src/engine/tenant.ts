/** One tenant on the main thread: its catalog, its commit order and its checkpoints. Nothing spans tenants. */

import { join } from 'node:path';
import { extendChain } from '../storage/chain.js';
import type { CatalogChange } from '../storage/commit-record.js';
import { Lanes } from '../storage/lane.js';
import type { Chain, Drops } from '../storage/manifest.js';
import { EMPTY_MANIFEST, isCopyCurrent, type Manifest, writeManifest } from '../storage/manifest.js';
import { BEGINNING, type Moment } from '../storage/moment.js';
import { objectNotFound } from '../storage/table-store.js';
import { loadManifest, removeDroppedTables } from '../storage/tenant-folder.js';
import { withoutPast } from '../values/alterations.js';
import { assert, ShardwellError } from '../values/errors.js';
import type { TableDefinition } from '../values/table.js';
import { Allowance } from './allowance.js';
import { CommitQueue } from './commit-queue.js';
import { ExclusiveTurns } from './exclusive-turns.js';
import { lastDropOf, pastAfter, withDrop } from './lost-past.js';
import type { Retention } from './messages.js';
import type { Caller, Runtime, View } from './runtime.js';
import { Snapshots } from './snapshots.js';
import { Table } from './table.js';

export class Tenant {
  readonly commits: CommitQueue;
  readonly snapshots: Snapshots;
  readonly allowance: Allowance;
  /** The commit of the last checkpoint. */
  checkpointed: number;
  /** A worker has compacted a shard or built an index, which only a checkpoint makes last. */
  wantsCheckpoint = false;
  /** Maintenance rounds since it was last used. */
  idleRounds = 0;
  /** As of the last checkpoint. */
  chain: Chain;
  drops: Drops;
  /** Commits before this one were those of an earlier tenant of this name. */
  firstCommit: number;
  /** Rises whenever an object is defined or dropped. */
  catalogVersion = 0;
  readonly exclusive: ExclusiveTurns;
  /** The writing of its first manifest, once that has begun. */
  storing: Promise<void> | undefined;
  /** In order of creation. */
  readonly #tables = new Map<string, Table>();
  /** Staged tables too. */
  readonly #tablesById = new Map<number, Table>();
  /** The ids of staged tables that are being filled. Any other was left by a failure or a crash. */
  readonly #filling = new Set<number>();
  /** The ids of replaced tables that some read may still be using. */
  readonly #retiring = new Set<number>();
  /** By object: changes that read the definition and then replace it, or that go through all the records. */
  readonly #turns = new Lanes();
  /** Objects with a change to their definition that is not acknowledged, and the commit of the last such change. */
  readonly #changing = new Map<string, number>();
  #nextTableId: number;
  /** A crash may have come between a drop's checkpoint and the removal of its files, so this starts out true. */
  #mayHaveDroppedFiles = true;

  constructor(
    readonly runtime: Runtime,
    readonly name: string,
  ) {
    const manifest = loadManifest(runtime.host.disk, runtime.options.root, name) ?? EMPTY_MANIFEST;
    this.commits = new CommitQueue(name, manifest.commit, runtime.commitLog, runtime.host.clock, () =>
      runtime.host.disk.syncFolder(join(runtime.options.root, name)).catch((error) => runtime.fail(error)),
    );
    this.snapshots = new Snapshots(this.commits, runtime.host.clock);
    this.exclusive = new ExclusiveTurns(runtime.host.clock);
    this.chain = manifest.chain;
    this.drops = manifest.drops;
    this.firstCommit = manifest.firstCommit ?? 0;
    this.allowance = new Allowance(manifest.limits, runtime.host.clock, () =>
      [...this.#tables.values()].reduce((total, table) => total + table.liveBytes, 0),
    );
    this.checkpointed = manifest.commit;
    this.wantsCheckpoint =
      manifest.commit > 0 && !isCopyCurrent(runtime.host.disk, runtime.options.root, name, manifest);
    this.#nextTableId = manifest.nextTableId;
    for (const state of manifest.tables) {
      this.#add(new Table(runtime, name, this.commits, this.snapshots, this.allowance, state));
    }
  }

  get retention(): Retention {
    const { historyRetainMs, workers } = this.runtime.options;
    const { limits } = this.allowance;
    const maxDeadBytes = (limits.maxBytes ?? Number.POSITIVE_INFINITY) / workers;
    return {
      tenant: this.name,
      oldestSnapshot: this.snapshots.oldest,
      historyMs: limits.historyRetainMs ?? historyRetainMs,
      maxDeadBytes,
    };
  }

  get tableNames(): string[] {
    return [...this.#tables.keys()];
  }

  get tables(): Table[] {
    return this.tableNames.flatMap((name) => this.table(name) ?? []);
  }

  get hasUncheckpointedCommits(): boolean {
    return this.commits.journalled > this.checkpointed || this.commits.settled < this.commits.assigned;
  }

  get isBusy(): boolean {
    return (
      !this.snapshots.isIdle ||
      !this.#turns.isIdle ||
      this.#filling.size > 0 ||
      [...this.#tables.values()].some((table) => table.builds > 0)
    );
  }

  table(name: string): Table | undefined {
    // The catalog in memory may hold a change that was refused, and only recovery takes that back.
    if (this.commits.refusal !== undefined && this.#changing.has(name)) {
      throw new ShardwellError('unavailable', `[${name}] is unavailable until the server has recovered from disk`);
    }
    return this.#tables.get(name);
  }

  tableById(id: number): Table | undefined {
    return this.#tablesById.get(id);
  }

  /** Returns false if the name is taken. */
  async createTable(definition: Omit<TableDefinition, 'id'>): Promise<boolean> {
    if (this.commits.refusal !== undefined) throw this.commits.refusal;
    await this.store();
    const taken = this.#tables.has(definition.name);
    await (taken
      ? this.commits.whenSettled()
      : this.change({ kind: 'define', definition: { ...definition, id: this.#nextTableId } }));
    return !taken;
  }

  /** Gives a table a new definition, or with a new id an empty successor. It must not bring a dropped object back. */
  async redefine(table: Table, definition: TableDefinition): Promise<void> {
    if (table.gone) throw objectNotFound(table.definition.name);
    await this.change({ kind: 'define', definition });
  }

  /** A definition for an empty table that can take this one's place. */
  successorOf(definition: Omit<TableDefinition, 'id'>): TableDefinition {
    return { ...withoutPast(definition), id: this.#nextTableId };
  }

  /** Makes a table that no request can name. Unless `fill` has it take an object's place, it is dropped afterwards. */
  async withStaged<Result>(
    like: Omit<TableDefinition, 'id'>,
    fill: (staged: Table) => Promise<Result>,
  ): Promise<Result> {
    await this.store();
    const definition = { ...this.successorOf(like), staged: true };
    this.#filling.add(definition.id);
    try {
      await this.change({ kind: 'define', definition });
      const staged = this.#tablesById.get(definition.id);
      assert(staged !== undefined, 'a staged table stays while it is being filled');
      return await fill(staged);
    } finally {
      this.#filling.delete(definition.id);
    }
  }

  /** Drops every object, the limits and the past, in one commit. */
  reset(): Promise<void> {
    const drops = this.tables.map(({ definition }) => ({ kind: 'drop', tableId: definition.id }) as const);
    return this.change(...drops, { kind: 'reset' });
  }

  dropAbandonedTables(): void {
    for (const { address } of this.#stagedTables.filter((table) => !this.#filling.has(table.definition.id))) {
      // It fails only with the engine, whose successor tries again.
      this.change({ kind: 'drop', tableId: address.tableId }).catch(() => {});
    }
  }

  async inTurn<Result>(object: string, work: () => Promise<Result>): Promise<Result> {
    return this.#turns.run(object, work);
  }

  /** For a request that reads more than once. Its time limit covers all the reads together. */
  atOneCommit<Answer>(asking: Caller, work: (caller: Caller & { view: View }) => Promise<Answer>): Promise<Answer> {
    const { session, timeoutMs } = asking;
    const { clock } = this.runtime.host;
    const deadline = clock.elapsed() + timeoutMs;
    return this.snapshots.viewFor(asking, (view) =>
      work({
        session,
        view,
        get timeoutMs(): number {
          if (timeoutMs > 0 && clock.elapsed() >= deadline) throw new ShardwellError('query_timeout', 'query_timeout');
          return timeoutMs && Math.max(1, deadline - clock.elapsed());
        },
      }),
    );
  }

  /** The catalog changes at once, and the promise is for the changes' being acknowledged, as one commit. */
  async change(...changes: CatalogChange[]): Promise<void> {
    const names = changes.flatMap((change) => {
      if (change.kind !== 'define' && change.kind !== 'drop') return [];
      const definition =
        change.kind === 'define' ? change.definition : this.#tablesById.get(change.tableId)?.definition;
      return definition === undefined || definition.staged ? [] : [definition.name];
    });
    const number = await this.commits.run(async (commit) => {
      commit.changes = changes;
      if (names.length > 0) this.snapshots.catalogCommit = commit.commit;
      for (const name of names) this.#changing.set(name, commit.commit);
      await Promise.all(changes.map((change) => this.apply(change, commit))).catch((error) => this.runtime.fail(error));
      return commit.commit;
    });
    for (const name of names) if (this.#changing.get(name) === number) this.#changing.delete(name);
  }

  /** Makes a change here and in the workers. Recovery calls this too. */
  async apply(change: CatalogChange, { commit, timeMs }: Moment): Promise<void> {
    if (change.kind === 'define') return this.#define(change.definition, { commit, timeMs });
    if (change.kind === 'limits') {
      this.allowance.limits = change.limits;
      return;
    }
    if (change.kind === 'reset') {
      [this.firstCommit, this.drops, this.allowance.limits] = [commit, EMPTY_MANIFEST.drops, EMPTY_MANIFEST.limits];
      this.allowance.fileBytes = undefined;
      return;
    }
    const table = this.#tablesById.get(change.tableId);
    assert(table !== undefined, 'a change names a table that exists');
    if (change.kind === 'sequence') table.sequences.set(change.name, change.value);
    else {
      if (!table.definition.staged) {
        this.#tables.delete(table.definition.name);
        this.drops = withDrop(this.drops, table.definition.name, { commit, timeMs });
      }
      this.#tablesById.delete(change.tableId);
      this.catalogVersion++;
      await this.#discard(table);
    }
  }

  /**
   * Makes sure that the tenant has a folder and a manifest on disk. That comes before its first commit, so that shard
   * files without a manifest always mean damage.
   */
  store(): Promise<void> {
    this.storing ??= this.#writeFirstManifest().catch((error) => {
      this.storing = undefined;
      throw error;
    });
    return this.storing;
  }

  /** Makes the shard files hold every commit so far, so that the journal need not. One at a time. */
  async checkpoint(closing: boolean): Promise<void> {
    await this.store();
    const { links, host, options } = this.runtime;
    const tenant = this.name;
    const removeDropped = this.#mayHaveDroppedFiles;
    this.wantsCheckpoint = this.#mayHaveDroppedFiles = false;
    // The catalog, the commit number and each worker's place in its queue are all taken in this one step.
    const stillRead = [...this.#retiring];
    const tables = [...this.#tables.values(), ...this.#stagedTables].map((table) => ({
      table,
      definition: table.definition,
      sequences: [...table.sequences],
      past: table.past,
    }));
    const head = {
      commit: this.commits.assigned,
      firstCommit: this.firstCommit,
      nextTableId: this.#nextTableId,
      limits: this.allowance.limits,
      drops: this.drops,
    };
    const saving = links.map((link) => link.call('checkpoint', { tenant, closing }));
    const [saved] = await Promise.all([Promise.all(saving), this.commits.whenSettled()]);

    const byId = new Map(tables.map(({ table }) => [table.address.tableId, table]));
    for (const { tableId, shard } of saved.flat()) byId.get(tableId)?.shardStates.set(shard.number, shard);
    const states = tables.map(({ table, ...state }) => ({
      ...state,
      shards: [...table.shardStates.values()].sort((left, right) => left.number - right.number),
    }));
    const manifest: Manifest = { ...head, tables: states, chain: extendChain(this.chain, head.commit, states) };
    await writeManifest(host.disk, options.root, tenant, manifest);
    this.checkpointed = manifest.commit;
    this.chain = manifest.chain;
    this.runtime.counters.checkpoints++;
    await Promise.all(links.map((link) => link.call('finishCheckpoint', { tenant })));
    if (removeDropped) removeDroppedTables(host.disk, options.root, tenant, manifest, stillRead);
  }

  /** For a tenant that is idle and checkpointed. */
  close(): void {
    for (const table of this.#tables.values()) table.gone = true;
    for (const link of this.runtime.links) {
      link.call('closeTenant', { tenant: this.name }).catch((error) => this.runtime.fail(error));
    }
  }

  get #stagedTables(): Table[] {
    return this.#tablesById.size === this.#tables.size
      ? []
      : [...this.#tablesById.values()].filter((table) => table.definition.staged);
  }

  async #define(definition: TableDefinition, moment: Moment): Promise<void> {
    const { commit } = moment;
    const past = { since: definition.staged ? BEGINNING : lastDropOf(this.drops, definition.name), fieldRemoved: 0 };
    const state = { definition, sequences: [], past, shards: [] };
    const table =
      this.#tablesById.get(definition.id) ??
      new Table(this.runtime, this.name, this.commits, this.snapshots, this.allowance, state);
    const namesake = definition.staged ? table : (this.#tables.get(definition.name) ?? table);
    if (namesake !== table) this.#retire(namesake, commit);
    table.past = pastAfter(table.past, table.definition, definition, moment, namesake !== table);
    table.redefine(definition);
    // A transaction that has written to a parent has not tested that against a new reference.
    for (const { parent } of definition.references ?? []) this.#tables.get(parent)?.noteAlteration();
    this.#add(table);
    this.#nextTableId = Math.max(this.#nextTableId, definition.id + 1);
    if (!table.isKnownToWorkers) return;
    await Promise.all(
      this.runtime.links.map((link) => link.call('redefineTable', { ...table.address, definition, commit })),
    );
  }

  #retire(table: Table, commit: number): void {
    const { id } = table.definition;
    table.isReplaced = true;
    this.#tablesById.delete(id);
    this.#retiring.add(id);
    this.snapshots
      .whenPast(commit)
      .then(() => {
        this.#retiring.delete(id);
        return this.#discard(table);
      })
      .catch((error) => this.runtime.fail(error));
  }

  /** Its files go with the next checkpoint. */
  async #discard(table: Table): Promise<void> {
    table.gone = this.#mayHaveDroppedFiles = this.wantsCheckpoint = true;
    if (table.isKnownToWorkers) {
      await Promise.all(this.runtime.links.map((link) => link.call('dropTable', table.address)));
    }
  }

  #add(table: Table): void {
    if (!table.definition.staged) this.#tables.set(table.definition.name, table);
    this.#tablesById.set(table.definition.id, table);
    this.catalogVersion++;
  }

  async #writeFirstManifest(): Promise<void> {
    const { disk } = this.runtime.host;
    const { root } = this.runtime.options;
    // A checkpoint has made the folder last. An empty manifest may be one that a killed process never synced.
    if (this.checkpointed > 0) return;
    disk.makeFolder(join(root, this.name));
    await disk.syncFolder(root);
    await writeManifest(disk, root, this.name, EMPTY_MANIFEST);
  }
}
