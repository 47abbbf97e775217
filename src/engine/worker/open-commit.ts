/**
 * A worker's part in committing a transaction, while the tenant's other writes wait. It refuses if a record that the
 * transaction wrote, or noted as read, is no longer as the transaction saw it.
 */

import type { QueryContext } from '../../query/context.js';
import { visitChanged } from '../../query/history.js';
import { compileRowTest } from '../../query/predicate.js';
import type { Entry } from '../../storage/entry.js';
import { type Pace, ROWS_PER_CHECK } from '../../storage/pacer.js';
import { ByteWriter, bytesOf, NO_BYTES } from '../../values/bytes.js';
import { excerpt } from '../../values/errors.js';
import { conflict } from '../conflict.js';
import type { Applied } from '../messages.js';
import { PendingEntries } from './pending-entries.js';
import { findFor } from './row-merger.js';
import { checkKey, checkKeys } from './unchanged.js';
import type { Workspace, WorkspacePart } from './workspace.js';

export class OpenCommit {
  readonly #pending: { readonly context: QueryContext; readonly entries: PendingEntries }[] = [];

  constructor(
    private readonly workspace: Workspace,
    /** Whether it has kept the tenant's other writes out, so that none can have acted on an expiry. */
    private readonly isExclusive: boolean,
  ) {}

  /** For one table. The context is of the state just before the commit. */
  async checkReads(context: QueryContext, part: WorkspacePart): Promise<void> {
    await checkKeys(context, part.reads.keys, this.workspace.readSince, this.workspace.nowMs);
    await this.#checkScans(context, part);
  }

  /** Returns by how much the table's live records will grow. Locks have kept its unique values free. */
  async prepare(context: QueryContext, part: WorkspacePart): Promise<number> {
    const entries = await PendingEntries.of(context.table, await this.#checkedWrites(context, part), context.pace);
    if (entries.bytes.length > 0) this.#pending.push({ context, entries });
    return entries.growthBytes;
  }

  async apply(_dropped: readonly number[], pace: Pace): Promise<Applied[]> {
    const applied: Applied[] = [];
    for (const { context, entries } of this.#pending) {
      applied.push(await entries.apply({ commit: context.snapshot + 1, timeMs: context.nowMs }, pace));
    }
    return applied;
  }

  /** Each key's last entry, unless that deletes what is not there. */
  async #checkedWrites(context: QueryContext, { overlay }: WorkspacePart): Promise<Buffer> {
    // The log of a large load is used as it lies, for as long as nothing has to be left out.
    const log = overlay.onlyEntries;
    let out = log === undefined ? new ByteWriter() : undefined;
    for (let slot = 0; slot < overlay.keyCount; slot++) {
      const { hash, bytes, keyStart, keyEnd, start, end, deleted } = overlay.entryAt(slot);
      const key = { hash, bytes, start: keyStart, end: keyEnd };
      const isStored = checkKey(context, key, overlay.basisAt(slot), this.workspace.nowMs);
      if (isStored && !this.isExclusive) this.#checkNotRevived(context, overlay.entryAt(slot));
      if (isStored || !deleted) out?.range(bytes, start, end);
      else if (out === undefined) {
        out = new ByteWriter();
        out.range(bytes, 0, start);
      }
      if ((slot + 1) % ROWS_PER_CHECK === 0 && context.pace.due()) await context.pace.pause();
    }
    return out?.take() ?? log ?? NO_BYTES;
  }

  /** Others have seen an expired record gone, whether or not it has been deleted yet. */
  #checkNotRevived({ table, schema, nowMs }: QueryContext, written: Entry): void {
    const shard = table.shardFor(written.hash);
    if (shard?.nextExpiryMs === undefined || shard.nextExpiryMs > nowMs || !written.isLiveAt(nowMs)) return;
    const stored = findFor(shard, written);
    if (stored?.isLiveAt(this.workspace.nowMs) && !stored.isLiveAt(nowMs)) {
      throw conflict(`key "${excerpt(bytesOf(written.key).toString())}" of [${schema.definition.name}] has expired`);
    }
  }

  /** A scan would now give another answer if a record that has changed passes its filter, as it was or as it is. */
  async #checkScans(context: QueryContext, { reads: { filters } }: WorkspacePart): Promise<void> {
    if (filters.length === 0) return;
    const { readSince, nowMs } = this.workspace;
    const passes = compileRowTest({ kind: 'or', filters }, context.schema);
    await visitChanged(context, readSince, (shard, slot) => {
      for (const commit of [readSince, context.snapshot]) {
        const record = shard.recordAt(slot, commit, 'scan');
        if (record?.isLiveAt(nowMs) && passes(shard.rowOf(record))) {
          throw conflict(
            `records of [${context.schema.definition.name}] that it searched for have been changed by another`,
          );
        }
      }
    });
  }
}
