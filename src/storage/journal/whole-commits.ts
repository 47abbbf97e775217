/** Reads a journal's records, without the pieces of the large commits that it does not hold whole. */

import { type CommitRecord, readCommitRecords } from './commit-record.js';
import type { Frame } from './journal-format.js';

type Payload = Pick<Frame, 'path' | 'offset' | 'payload'>;

export class WholeCommits {
  /** The pieces that have been met so far. */
  #count = 0;
  /** By the place of a piece among all pieces, once the journal has been read for that. */
  #whole: Set<number> | undefined;

  /** `frames` reads the journal once more from its start, and reports nothing. */
  constructor(private readonly frames: () => Iterable<Payload>) {}

  /** Call with each frame in turn. */
  *recordsOf(frame: Payload): Generator<CommitRecord> {
    for (const record of readCommitRecords(frame)) {
      if (record.piece !== undefined) this.#whole ??= this.#findWhole();
      if (record.piece === undefined || this.#whole?.has(this.#count++)) yield record;
    }
  }

  /** A commit's pieces follow each other among its tenant's records. */
  #findWhole(): Set<number> {
    const [whole, begun] = [new Set<number>(), new Map<string, { commit: number; places: number[] }>()];
    let count = 0;
    for (const frame of this.frames()) {
      for (const { tenant, commit, piece } of readCommitRecords(frame)) {
        const name = tenant.toString();
        const run = piece?.number === 0 ? { commit, places: [] } : begun.get(name);
        begun.delete(name);
        if (piece === undefined) continue;
        const place = count++;
        if (run?.commit !== commit || run.places.push(place) !== piece.number + 1) continue;
        if (piece.isLast) for (const own of run.places) whole.add(own);
        else begun.set(name, run);
      }
    }
    return whole;
  }
}

/** Whether its commit is all there once it has been read. */
export function endsCommit({ piece }: CommitRecord): boolean {
  return piece === undefined || piece.isLast;
}
