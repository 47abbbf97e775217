/** One tenant on the main thread: its catalog, its commit order and its checkpoints. Nothing spans tenants. */
import { join } from 'node:path';
import type { CatalogChange } from '../storage/commit-record.js';
import { EMPTY_MANIFEST, type Manifest, writeManifest } from '../storage/manifest.js';
import { loadManifest, removeDroppedTables } from '../storage/tenant-folder.js';
import { assert, ShardwellError } from '../values/errors.js';
import { Schema } from '../values/schema.js';
import type { TableDefinition } from '../values/table.js';
import { CommitQueue } from './commit-queue.js';
import type { Runtime } from './runtime.js';
import { Snapshots } from './snapshots.js';
import { Table } from './table.js';

export class Tenant {
  readonly commits: CommitQueue;
  readonly snapshots: Snapshots;
  /** The commit of the last checkpoint. */
  checkpointed: number;
  /** A worker has compacted a shard or built an index, which only a checkpoint makes last. */
  wantsCheckpoint = false;
  /** Maintenance rounds since it was last used. */
  idleRounds = 0;
  /** The writing of its first manifest, once that has begun. */
  storing: Promise<void> | undefined;
  /** In order of creation. */
  readonly #tables = new Map<string, Table>();
  readonly #tablesById = new Map<number, Table>();
  /** Objects with a change to their definition that is not acknowledged, and the commit of the last such change. */
  readonly #changing = new Map<string, number>();
  #nextTableId: number;
  /** A crash may have come between a drop's checkpoint and the removal of its files, so this starts out true. */
  #mayHaveDroppedFiles = true;

  constructor(
    private readonly runtime: Runtime,
    readonly name: string,
  ) {
    const manifest = loadManifest(runtime.host.disk, runtime.options.root, name) ?? EMPTY_MANIFEST;
    this.commits = new CommitQueue(name, manifest.commit, runtime.commitLog);
    this.snapshots = new Snapshots(this.commits);
    this.checkpointed = manifest.commit;
    this.#nextTableId = manifest.nextTableId;
    for (const state of manifest.tables) this.#add(new Table(runtime, name, this.commits, this.snapshots, state));
  }

  get tableNames(): string[] {
    return [...this.#tables.keys()];
  }

  get hasUncheckpointedCommits(): boolean {
    return this.commits.journalled > this.checkpointed || this.commits.settled < this.commits.assigned;
  }

  get isBusy(): boolean {
    return !this.snapshots.isIdle || [...this.#tables.values()].some((table) => table.builds > 0);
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

  /** The catalog changes at once, and the promise is for the change's being acknowledged. */
  async change(change: CatalogChange): Promise<void> {
    const name =
      change.kind === 'define' ? change.definition.name : this.#tablesById.get(change.tableId)?.definition.name;
    const number = await this.commits.run(async (commit) => {
      commit.changes = [change];
      if (change.kind !== 'sequence' && name !== undefined) {
        this.snapshots.catalogCommit = commit.commit;
        this.#changing.set(name, commit.commit);
      }
      await this.apply(change).catch((error) => this.runtime.fail(error));
      return commit.commit;
    });
    if (name !== undefined && this.#changing.get(name) === number) this.#changing.delete(name);
  }

  /** Makes a change here and in the workers. Recovery calls this too. */
  async apply(change: CatalogChange): Promise<void> {
    const { links } = this.runtime;
    const table = this.#tablesById.get(change.kind === 'define' ? change.definition.id : change.tableId);
    if (change.kind === 'define' && table === undefined) {
      const state = { definition: change.definition, sequences: [], shards: [] };
      this.#add(new Table(this.runtime, this.name, this.commits, this.snapshots, state));
      this.#nextTableId = change.definition.id + 1;
      return;
    }
    assert(table !== undefined, 'a change names a table that exists');
    const told = table.isKnownToWorkers ? links : [];
    if (change.kind === 'sequence') table.sequences.set(change.name, change.value);
    else if (change.kind === 'define') {
      table.schema = new Schema(change.definition);
      await Promise.all(
        told.map((link) => link.call('redefineTable', { ...table.address, definition: change.definition })),
      );
    } else {
      table.gone = this.#mayHaveDroppedFiles = this.wantsCheckpoint = true;
      this.#tables.delete(table.definition.name);
      this.#tablesById.delete(change.tableId);
      await Promise.all(told.map((link) => link.call('dropTable', table.address)));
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
    const tables = [...this.#tables.values()].map((table) => ({
      table,
      definition: table.definition,
      sequences: [...table.sequences],
    }));
    const head = { commit: this.commits.assigned, nextTableId: this.#nextTableId };
    const saving = links.map((link) => link.call('checkpoint', { tenant, closing }));
    const [saved] = await Promise.all([Promise.all(saving), this.commits.whenSettled()]);

    const byId = new Map(tables.map(({ table }) => [table.address.tableId, table]));
    for (const { tableId, shard } of saved.flat()) byId.get(tableId)?.shardStates.set(shard.number, shard);
    const manifest: Manifest = {
      ...head,
      tables: tables.map(({ table, definition, sequences }) => ({
        definition,
        sequences,
        shards: [...table.shardStates.values()].sort((left, right) => left.number - right.number),
      })),
    };
    await writeManifest(host.disk, options.root, tenant, manifest);
    this.checkpointed = manifest.commit;
    await Promise.all(links.map((link) => link.call('finishCheckpoint', { tenant })));
    if (removeDropped) removeDroppedTables(host.disk, options.root, tenant, manifest);
  }

  /** For a tenant that is idle and checkpointed. */
  close(): void {
    for (const table of this.#tables.values()) table.gone = true;
    for (const link of this.runtime.links) {
      link.call('closeTenant', { tenant: this.name }).catch((error) => this.runtime.fail(error));
    }
  }

  #add(table: Table): void {
    this.#tables.set(table.definition.name, table);
    this.#tablesById.set(table.definition.id, table);
  }

  async #writeFirstManifest(): Promise<void> {
    const { disk } = this.runtime.host;
    const { root } = this.runtime.options;
    // A checkpoint has written and synced all of it. An empty manifest may be one that a killed process never synced.
    if (this.checkpointed > 0) return;
    disk.makeFolder(join(root, this.name));
    await disk.syncFolder(root);
    await writeManifest(disk, root, this.name, EMPTY_MANIFEST);
  }
}
