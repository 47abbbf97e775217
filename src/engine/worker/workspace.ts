/** One transaction in one worker: what it has written and read of each table. */

import { ShardwellError } from '../../base/errors.js';
import { Mutex } from '../../base/mutex.js';
import { Budget } from '../../exec/budget.js';
import type { QueryContext, StagingContext } from '../../exec/context.js';
import { EntryLog } from '../../exec/overlay/entry-log.js';
import { Overlay } from '../../exec/overlay/overlay.js';
import { ReadSet } from '../../exec/overlay/read-set.js';
import { SpillFile } from '../../storage/disk/spill-file.js';
import type { Host } from '../../storage/host.js';
import { inSlices, type Pace } from '../../storage/pacer.js';
import { spillFolder } from '../../storage/paths.js';
import type { Ticket, WorkerSetup } from '../threads/messages.js';

export interface WorkspacePart {
  readonly overlay: Overlay;
  readonly reads: ReadSet;
  /** Not for a table that the transaction has had to itself all along. */
  notesReads: boolean;
}

/** Of QUERY_BUFFER_MB: the writes that stay in memory. The rest is for what the transaction has read. */
const LOG_SHARE = 0.5;
const PIECES_IN_MEMORY = 16;

export class Workspace {
  /** The transaction's calls run in the order that they came. */
  readonly turns = new Mutex();
  /** By table. */
  readonly parts = new Map<number, WorkspacePart>();
  /** The oldest state that a noted read saw. */
  readSince = Number.POSITIVE_INFINITY;
  /** The earliest time that it has judged expiries by. */
  nowMs = Number.POSITIVE_INFINITY;
  readonly #budget: Budget;
  readonly #readBudget: Budget;
  readonly #log: EntryLog;
  readonly #file: SpillFile;

  constructor(
    private readonly worker: WorkerSetup & { readonly host: Host },
    pool: Budget,
  ) {
    const { root, queryBufferBytes, workers, tuning } = worker.options;
    const memoryBytes = Math.min((LOG_SHARE * queryBufferBytes) / workers, PIECES_IN_MEMORY * tuning.pieceBytes);
    this.#budget = new Budget(Number.POSITIVE_INFINITY, pool);
    this.#readBudget = new Budget(((1 - LOG_SHARE) * queryBufferBytes) / workers, pool);
    this.#file = new SpillFile(worker.host, spillFolder(root));
    this.#log = new EntryLog(this.#budget, { file: this.#file, memoryBytes });
  }

  /** The context as the transaction sees it. */
  enter(context: QueryContext, { notesReads, maxBytes = Number.POSITIVE_INFINITY }: Ticket): StagingContext {
    if (this.#log.length > maxBytes) {
      throw new ShardwellError(
        'quota_exceeded',
        "The transaction has written far more than its tenant's quota has room for",
      );
    }
    const { id, splits } = context.table.schema.definition;
    const part = this.parts.get(id) ?? {
      overlay: new Overlay(context.table, splits + this.worker.index, this.#log),
      reads: new ReadSet(this.#readBudget),
      notesReads,
    };
    this.parts.set(id, part);
    part.notesReads ||= notesReads;
    this.nowMs = Math.min(this.nowMs, context.nowMs);
    if (notesReads) this.readSince = Math.min(this.readSince, context.snapshot);
    return { ...context, overlay: part.overlay, reads: notesReads ? part.reads : undefined };
  }

  /** The reply to a write that is taken back has still told of its record, which so counts as read. */
  async undoAfter(step: number, pace: Pace): Promise<void> {
    for (const { overlay, reads, notesReads } of this.parts.values()) {
      await inSlices(overlay.undoAfter(step, notesReads ? ({ key }) => reads.addKey(key) : undefined), pace);
    }
  }

  release(): void {
    this.#budget.release();
    this.#readBudget.release();
    this.#file.close();
  }
}
