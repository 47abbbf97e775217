import { ShardwellError } from '../base/errors.js';

/** A tenant's queries together may hold so many times QUERY_BUFFER_MB. */
export const FULL_QUERIES_AT_ONCE = 4;

function bufferExceeded(): ShardwellError {
  return new ShardwellError(
    'query_buffer_exceeded',
    'query memory buffer exceeded; narrow the criteria, set a lower limit, or raise QUERY_BUFFER_MB',
  );
}

/** Counts the memory that one request or transaction holds, against QUERY_BUFFER_MB. */
export class Budget {
  #spentBytes = 0;

  /** What it spends also comes out of `pool`, until `release`. */
  constructor(
    readonly limitBytes: number,
    private readonly pool?: Budget,
  ) {}

  /** The bytes count as spent even if it throws. */
  spend(bytes: number): void {
    this.giveBack(-bytes);
    if (this.#isOver) throw bufferExceeded();
    if (this.pool !== undefined && bytes > 0 && this.pool.#isOver) {
      throw new ShardwellError(
        'server_busy',
        "The tenant's running queries and transactions together hold all the memory that they may",
      );
    }
  }

  trySpend(bytes: number): boolean {
    this.giveBack(-bytes);
    const fits = !this.#isOver && (this.pool === undefined || !this.pool.#isOver);
    if (!fits) this.giveBack(bytes);
    return fits;
  }

  giveBack(bytes: number): void {
    this.#spentBytes -= bytes;
    if (this.pool !== undefined) this.pool.#spentBytes -= bytes;
  }

  release(): void {
    this.giveBack(this.#spentBytes);
  }

  get #isOver(): boolean {
    return this.#spentBytes > this.limitBytes;
  }
}
