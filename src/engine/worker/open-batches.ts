/**
 * A worker's part in a group of batches, while the tenant's other writes wait. It works through them as if none would
 * fail anywhere, up to the first that fails here; once told of the first that has failed in any worker, it takes that
 * and the later ones back, and goes on after it.
 */

import { asBuffer, ByteWriter } from '../../base/bytes.js';
import { toFailure } from '../../base/errors.js';
import type { StagingContext } from '../../exec/context.js';
import { atOnce, type Pace } from '../../storage/pacer.js';
import { Entry } from '../../storage/shard/entry.js';
import { Outcome } from '../commit/mutation.js';
import type { Applied, BatchProgress, BatchShare } from '../threads/messages.js';
import { appliedTo, replayEntries } from './pending-entries.js';
import { stageSingle } from './single-writes.js';

const results = new ByteWriter();

export class OpenBatches {
  readonly #contexts = new Map<number, StagingContext>();
  readonly #mutations: Buffer;
  readonly #draft = new Entry();
  #lastCommit = 0;

  constructor(
    private readonly share: BatchShare,
    private readonly makeContext: (tableId: number) => StagingContext,
  ) {
    this.#mutations = asBuffer(share.mutations);
  }

  /** Leaves out the batch of this commit, and works through those after it. */
  resolveAfter(failed: number): BatchProgress {
    for (const { overlay } of this.#contexts.values()) atOnce(overlay.undoAfter(failed - 1));
    const draft = this.#draft;
    let first = 0;
    results.clear();
    for (let at = 0, index = 0; at < this.#mutations.length; at = draft.end, index++) {
      this.#lastCommit = draft.at(this.#mutations, at).commit;
      if (draft.commit <= failed) first++;
      else if (this.#stage(index)) return { first, results: results.take(), failed: draft.commit };
    }
    return { first, results: results.take(), failed: undefined };
  }

  async apply(_dropped: readonly number[], pace: Pace): Promise<Applied[]> {
    const applied: Applied[] = [];
    for (const { table, overlay } of this.#contexts.values()) {
      const entries = overlay.lastOfEachStep();
      await replayEntries(table, entries, pace);
      table.appliedCommit = this.#lastCommit;
      applied.push(appliedTo(table, entries));
    }
    return applied;
  }

  /** Returns whether the write fails. */
  #stage(index: number): boolean {
    const tableId = this.share.tableIds[index];
    try {
      const context = this.#contexts.get(tableId) ?? this.makeContext(tableId);
      this.#contexts.set(tableId, context);
      return stageSingle(results, context, this.#draft, this.share.conditions[index], this.#draft.commit);
    } catch (error) {
      const failure = Buffer.from(JSON.stringify(toFailure(error)));
      results.byte(Outcome.failed);
      results.uint32(0);
      results.uint32(failure.length);
      results.append(failure);
      return true;
    }
  }
}
