/**
 * A worker's part in committing a transaction, while the tenant's other writes wait. It refuses if a record that the
 * transaction wrote, or noted as read, is no longer as the transaction saw it.
 */

import { ByteWriter, bytesOf } from '../../base/bytes.js';
import { excerpt } from '../../base/errors.js';
import type { QueryContext } from '../../exec/context.js';
import { compileRowTest } from '../../exec/filter/predicate.js';
import { visitChanged } from '../../exec/history/history.js';
import type { Overlay } from '../../exec/overlay/overlay.js';
import { type Pace, ROWS_PER_CHECK } from '../../storage/pacer.js';
import type { Entry } from '../../storage/shard/entry.js';
import type { Applied } from '../threads/messages.js';
import { conflict } from '../transactions/conflict.js';
import { PendingEntries } from './pending-entries.js';
import { findFor } from './row-merger.js';
import { checkKey, checkKeys } from './unchanged.js';
import type { Workspace, WorkspacePart } from './workspace.js';

interface Writes {
  readonly context: QueryContext;
  readonly overlay: Overlay;
  /** The first that has not been applied. */
  slot: number;
}

export class OpenCommit {
  readonly #writes: Writes[] = [];

  constructor(
    private readonly workspace: Workspace,
    /** Whether it has kept the tenant's other writes out, so that none can have acted on an expiry. */
    private readonly isExclusive: boolean,
    private readonly pieceBytes: number,
  ) {}

  /** For one table. The context is of the state just before the commit. */
  async checkReads(context: QueryContext, part: WorkspacePart): Promise<void> {
    await checkKeys(context, part.reads.keys, this.workspace.readSince, this.workspace.nowMs);
    await this.#checkScans(context, part);
  }

  /**
   * Reads each record that will be replaced, so that a damaged one is met now. Returns by how much the table's live
   * records will grow. Locks have kept its unique values free.
   */
  async prepare(context: QueryContext, { overlay }: WorkspacePart): Promise<number> {
    let growthBytes = 0;
    for (let slot = 0; slot < overlay.keyCount; slot++) {
      const { hash, bytes, keyStart, keyEnd, size, deleted } = overlay.entryAt(slot);
      const key = { hash, bytes, start: keyStart, end: keyEnd };
      const storedBytes = checkKey(context, key, overlay.basisAt(slot), this.workspace.nowMs);
      if (storedBytes > 0 && !this.isExclusive) this.#checkNotRevived(context, overlay.entryAt(slot));
      growthBytes += (deleted ? 0 : size) - storedBytes;
      if ((slot + 1) % ROWS_PER_CHECK === 0 && context.pace.due()) await context.pace.pause();
    }
    if (overlay.keyCount > 0) this.#writes.push({ context, overlay, slot: 0 });
    return growthBytes;
  }

  /** Applies the next piece. */
  async apply(_dropped: readonly number[], pace: Pace): Promise<Applied[]> {
    const applied: Applied[] = [];
    for (let leftBytes = this.pieceBytes; leftBytes > 0 && this.#writes.length > 0; ) {
      const [writes] = this.#writes;
      const { table, snapshot, nowMs } = writes.context;
      const entries = await PendingEntries.sorted(table, await nextEntries(writes, leftBytes, pace), pace);
      leftBytes -= entries.bytes.length;
      if (writes.slot === writes.overlay.keyCount) this.#writes.shift();
      const piece = await entries.apply({ commit: snapshot + 1, timeMs: nowMs }, pace);
      applied.push({ ...piece, hasMore: this.#writes.length > 0 });
    }
    return applied;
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

/** Each key's last entry, unless that deletes what is not there. */
async function nextEntries(writes: Writes, mostBytes: number, pace: Pace): Promise<Buffer> {
  const { overlay, context } = writes;
  const out = new ByteWriter();
  while (writes.slot < overlay.keyCount && out.length < mostBytes) {
    const entry = overlay.entryAt(writes.slot++);
    const isVain = entry.deleted && findFor(context.table.shardFor(entry.hash), entry)?.deleted !== false;
    if (!isVain) out.range(entry.bytes, entry.start, entry.end);
    if (writes.slot % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  return out.view();
}
