import { ByteWriter } from '../../base/bytes.js';
import type { RankedRows } from '../../plan/plan.js';
import { ROWS_PER_CHECK } from '../../storage/pacer.js';
import type { QueryContext } from '../context.js';

const BYTES_PER_CHECK = 256 * 1024;

/** Collects the rows that a worker prints for one read, within its budget. */
export class PrintedRows {
  readonly out = new ByteWriter(4096);
  readonly #ranks: string[] = [];
  readonly #rankEnds: number[] = [];
  readonly #ends: number[] = [];
  #checkedLength = 0;
  #uncheckedRows = 0;

  constructor(private readonly context: QueryContext) {}

  get count(): number {
    return this.#ends.length;
  }

  /** Counts what was printed since the last call as a row, unless it was nothing. Returns whether to pause. */
  endRow(rank: string): boolean {
    const { length } = this.out;
    const printed = length - (this.#ends.at(-1) ?? 0);
    if (printed > 0) {
      this.context.budget.spend(printed + rank.length);
      this.#ranks.push(rank);
      this.#rankEnds.push((this.#rankEnds.at(-1) ?? 0) + rank.length);
      this.#ends.push(length);
    }
    if (++this.#uncheckedRows < ROWS_PER_CHECK && length - this.#checkedLength < BYTES_PER_CHECK) return false;
    this.#uncheckedRows = 0;
    this.#checkedLength = length;
    return this.context.pace.due();
  }

  finish(): RankedRows {
    return { ranks: this.#ranks.join(''), rankEnds: this.#rankEnds, ends: this.#ends, text: this.out.take() };
  }
}
