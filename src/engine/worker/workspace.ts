/** One transaction in one worker: what it has written and read of each table. None of it is on disk. */

import { Budget } from '../../query/budget.js';
import type { QueryContext, StagingContext } from '../../query/context.js';
import { Overlay } from '../../query/overlay.js';
import { ReadSet } from '../../query/read-set.js';
import { Lane } from '../../storage/lane.js';
import { inSlices, type Pace } from '../../storage/pacer.js';
import { ShardwellError } from '../../values/errors.js';
import type { Ticket, WorkerSetup } from '../messages.js';

export interface WorkspacePart {
  readonly overlay: Overlay;
  readonly reads: ReadSet;
}

export function transactionTooLarge(): ShardwellError {
  return new ShardwellError(
    'transaction_too_large',
    "The transaction's writes need more memory than QUERY_BUFFER_MB",
    'Commit in smaller pieces, or raise that setting.',
  );
}

export class Workspace {
  /** The transaction's calls run in the order that they came. */
  readonly turns = new Lane();
  /** By table. */
  readonly parts = new Map<number, WorkspacePart>();
  /** The oldest state that a noted read saw. */
  readSince = Number.POSITIVE_INFINITY;
  /** The earliest time that it has judged expiries by. */
  nowMs = Number.POSITIVE_INFINITY;
  readonly #budget: Budget;

  constructor(
    private readonly worker: WorkerSetup,
    pool: Budget,
  ) {
    this.#budget = new Budget(worker.options.queryBufferBytes / worker.options.workers, pool, transactionTooLarge);
  }

  /** The context as the transaction sees it. */
  enter(context: QueryContext, { notesReads }: Ticket): StagingContext {
    const { id, splits } = context.table.schema.definition;
    const part = this.parts.get(id) ?? {
      overlay: new Overlay(context.table, splits + this.worker.index, this.#budget),
      reads: new ReadSet(this.#budget),
    };
    this.parts.set(id, part);
    this.nowMs = Math.min(this.nowMs, context.nowMs);
    if (notesReads) this.readSince = Math.min(this.readSince, context.snapshot);
    return { ...context, overlay: part.overlay, reads: notesReads ? part.reads : undefined };
  }

  /** The reply to a write that is taken back has still told of its record, which so counts as read. */
  async undoAfter(step: number, pace: Pace): Promise<void> {
    for (const { overlay, reads } of this.parts.values()) {
      await inSlices(
        overlay.undoAfter(step, Number.isFinite(this.readSince) ? ({ key }) => reads.addKey(key) : undefined),
        pace,
      );
    }
  }

  release(): void {
    this.#budget.release();
  }
}
