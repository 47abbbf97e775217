/**
 * The writes that have done all that can fail, and wait for the main thread's word. One that will change the shards
 * holds its tenant's queue of writes until then; one that goes into a transaction's overlay holds nothing.
 */

import { assert } from '../../base/errors.js';
import type { Schema } from '../../catalog/schema.js';
import { Budget } from '../../exec/budget.js';
import type { QueryContext, StagingContext } from '../../exec/context.js';
import { EntryLog } from '../../exec/overlay/entry-log.js';
import { Overlay } from '../../exec/overlay/overlay.js';
import type { Applied, Argument, BatchProgress, Holder, Resolved } from '../threads/messages.js';
import { OpenBatches } from './open-batches.js';
import { OpenBulk } from './open-bulk.js';
import { OpenCommit } from './open-commit.js';
import { inReadingTurn, queryContext } from './reading.js';
import type { TenantStore } from './tenant-store.js';

type OpenWrite = OpenBulk | OpenCommit | OpenBatches;
type Releases = (() => void)[];

export class PreparedWrites {
  /** By transaction, or else by tenant. */
  readonly #open = new Map<string | number, { readonly write: OpenWrite; readonly releases: Releases }>();

  /** `orBreak` runs a change that has no way to fail cleanly. */
  constructor(private readonly orBreak: (change: () => Promise<Applied[]>) => Applied[] | Promise<Applied[]>) {}

  async prepareBulk(store: TenantStore, read: Argument<'prepareBulk'>): Promise<Resolved> {
    const [{ plan, ticket }, schema] = [read, store.schemaFor(read)];
    const prepare = async (releases: Releases): Promise<[OpenWrite, Resolved]> => {
      const bulk = new OpenBulk(heldContext(store, read, releases, schema), plan.uniques, ticket?.step);
      return [bulk, await bulk.prepare(plan.change)];
    };
    return ticket === undefined
      ? this.#inWriteTurn(store, prepare)
      : inReadingTurn(store, read, () => this.#keep(ticket.id, [], prepare));
  }

  resolveBulk({ quotas, ...holder }: Argument<'resolveBulk'>): Promise<Resolved> {
    const { write } = this.#find(holder);
    assert(write instanceof OpenBulk, 'a bulk write is prepared first');
    return write.resolve(quotas);
  }

  prepareCommit(
    store: TenantStore,
    { transaction, commit, timeMs, tables, isExclusive }: Argument<'prepareCommit'>,
  ): Promise<number> {
    return this.#inWriteTurn(store, async (releases) => {
      const workspace = store.workspace(transaction);
      const open = new OpenCommit(workspace, isExclusive, store.worker.options.tuning.pieceBytes);
      let growthBytes = 0;
      for (const [tableId, part] of workspace.parts) {
        if (!tables.has(tableId)) continue;
        const context = heldContext(store, { tableId, snapshot: commit - 1, nowMs: timeMs, timeoutMs: 0 }, releases);
        await open.checkReads(context, part);
        if (tables.get(tableId)) growthBytes += await open.prepare(context, part);
      }
      return [open, growthBytes];
    });
  }

  prepareBatches(store: TenantStore, share: Argument<'prepareBatches'>): Promise<BatchProgress> {
    const log = new EntryLog(new Budget(store.worker.options.queryBufferBytes));
    const makeContext = (tableId: number): StagingContext => {
      // Each write is judged at its own time.
      const context = queryContext(store, { tableId, snapshot: Number.MAX_SAFE_INTEGER, nowMs: 0, timeoutMs: 0 });
      return { ...context, overlay: new Overlay(context.table, 0, log) };
    };
    return this.#inWriteTurn(store, async () => {
      const batches = new OpenBatches(share, makeContext);
      return [batches, batches.resolveAfter(0)];
    });
  }

  continueBatches({ tenant, failed }: Argument<'continueBatches'>): BatchProgress {
    const { write } = this.#find({ tenant });
    assert(write instanceof OpenBatches, 'batches are prepared first');
    return write.resolveAfter(failed);
  }

  async finish(store: TenantStore, { apply, dropped, ...holder }: Argument<'finishWrite'>): Promise<Applied[]> {
    const { write, releases } = this.#find(holder);
    let hasMore = false;
    try {
      if (!apply) return [];
      const run = (): Promise<Applied[]> => write.apply(dropped, store.pace);
      if (holder.transaction === undefined) {
        const applied = await this.orBreak(run);
        hasMore = applied.at(-1)?.hasMore === true;
        return applied;
      }
      // Its rows may have been locked only just now, and it must see what their last holder has written.
      await store.writes.run(() => undefined);
      return await run();
    } finally {
      if (!hasMore) this.#open.delete(holder.transaction ?? holder.tenant);
      for (const release of hasMore ? [] : releases) release();
    }
  }

  #find({ tenant, transaction }: Holder): { readonly write: OpenWrite; readonly releases: Releases } {
    const open = this.#open.get(transaction ?? tenant);
    assert(open !== undefined, 'a write is prepared first');
    return open;
  }

  async #inWriteTurn<Answer>(
    store: TenantStore,
    prepare: (releases: Releases) => Promise<[OpenWrite, Answer]>,
  ): Promise<Answer> {
    return this.#keep(store.name, [await store.writes.acquire()], prepare);
  }

  async #keep<Answer>(
    key: string | number,
    releases: Releases,
    prepare: (releases: Releases) => Promise<[OpenWrite, Answer]>,
  ): Promise<Answer> {
    try {
      const [write, answer] = await prepare(releases);
      this.#open.set(key, { write, releases });
      return answer;
    } catch (error) {
      for (const release of releases) release();
      throw error;
    }
  }
}

function heldContext(
  store: TenantStore,
  reading: Parameters<typeof queryContext>[1],
  releases: Releases,
  schema?: Schema,
): QueryContext {
  const context = queryContext(store, reading, schema);
  releases.push(() => context.budget.release());
  return context;
}
