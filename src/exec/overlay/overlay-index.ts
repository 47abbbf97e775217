/**
 * A hash index on one operand of an overlay, so that a lookup in a large transaction need not judge all that it has
 * written. It has a link for each entry of the log, also those that were replaced since: what it finds is a candidate.
 */

import { ByteWriter } from '../../base/bytes.js';
import type { OperandReader } from '../../catalog/operand-reader.js';
import { ROWS_PER_CHECK } from '../../storage/pacer.js';
import type { Entry } from '../../storage/shard/entry.js';
import { HashChains, NO_SLOT } from '../../storage/shard/hash-chains.js';
import { secretHash } from '../../storage/shard/key-hash.js';
import type { Cell } from '../../types/field.js';
import { writeOrderedCell } from '../../types/order.js';
import type { RowView } from '../../types/row.js';

const scratch = new ByteWriter();

export interface OverlayLog {
  readonly entryCount: number;
  loggedAt(place: number): Entry;
  rowOf(entry: Entry): RowView;
}

export class OverlayIndex {
  readonly #chains = new HashChains();

  constructor(
    private readonly log: OverlayLog,
    private readonly reader: OperandReader,
  ) {}

  /** Writes pay nothing for it: the next lookup enters what they have added. */
  *catchUp(): Generator<void, void> {
    const { log } = this;
    for (let place = this.#chains.count; place < log.entryCount; place++) {
      const entry = log.loggedAt(place);
      const cell = entry.deleted ? null : this.reader.cell(log.rowOf(entry));
      // No lookup wants NULL, so those are spread out, and make no long chain.
      this.#chains.push(cell === null ? place : this.#hashOf(cell));
      if (place % ROWS_PER_CHECK === 0) yield;
    }
  }

  /** Call when the log has been cut. */
  forgetUndone(): void {
    while (this.#chains.count > this.log.entryCount) this.#chains.pop();
  }

  /** The slots that may have one of the values, some perhaps more than once. */
  *slotsWith(values: readonly Cell[]): Generator<number, void> {
    const chains = this.#chains;
    for (const value of values) {
      const hash = this.#hashOf(value);
      for (let place = chains.find(hash); place !== NO_SLOT; place = chains.find(hash, place)) {
        yield this.log.loggedAt(place).slot;
      }
    }
  }

  #hashOf(cell: Cell): number {
    writeOrderedCell(scratch.clear(), this.reader.kind, cell);
    return secretHash(scratch.bytes, 0, scratch.length);
  }
}

/** The lookups run in step, so that the best of them bounds the work. Nothing, if each finds more than `most`. */
export function* shortestOf(lookups: readonly Iterator<number>[], most: number): Generator<void, number[] | undefined> {
  const found = lookups.map((): number[] => []);
  for (let step = 0; step <= most && lookups.length > 0; step++) {
    for (const [place, lookup] of lookups.entries()) {
      const next = lookup.next();
      if (next.done) return found[place];
      found[place].push(next.value);
    }
    if (step % ROWS_PER_CHECK === 0) yield;
  }
  return undefined;
}
