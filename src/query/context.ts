/** What a worker gives a query to run with. */
import type { ColumnCache } from '../storage/column-cache.js';
import type { Pace } from '../storage/pacer.js';
import type { TableStore } from '../storage/table-store.js';
import { ShardwellError } from '../values/errors.js';
import { OperandReader } from '../values/operand-reader.js';
import type { Schema } from '../values/schema.js';
import { type Operand, sameOperand } from '../values/table.js';

export interface QueryContext {
  readonly table: TableStore;
  /** The schema that the query was planned with; the table's own may be newer. */
  readonly schema: Schema;
  readonly columns: ColumnCache;
  /** The query sees every commit up to this one, and no other. */
  readonly snapshot: number;
  readonly pace: Pace;
  readonly budget: Budget;
  /** The planner's estimate of what it costs to fetch and judge one row through an index, in nanoseconds. */
  readonly rowCost: number;
}

/** Counts the memory that one request holds, against QUERY_BUFFER_MB. */
export class Budget {
  #spentBytes = 0;

  /** What it spends also comes out of `pool`, until `release`. */
  constructor(
    private readonly limitBytes: number,
    private readonly pool?: Budget,
  ) {}

  /** A negative amount gives memory back. */
  spend(bytes: number): void {
    const { pool } = this;
    this.#spentBytes += bytes;
    if (pool !== undefined) pool.#spentBytes += bytes;
    if (this.#spentBytes > this.limitBytes) {
      throw new ShardwellError(
        'query_buffer_exceeded',
        'query memory buffer exceeded; narrow the criteria, set a lower limit, or raise QUERY_BUFFER_MB',
      );
    }
    if (pool !== undefined && bytes > 0 && pool.#spentBytes > pool.limitBytes) {
      throw new ShardwellError(
        'server_busy',
        "The tenant's running queries together hold all the memory that they may",
      );
    }
  }

  release(): void {
    if (this.pool !== undefined) this.pool.#spentBytes -= this.#spentBytes;
    this.#spentBytes = 0;
  }
}

/** The operands that a query reads. Each gets a number, under which a batch holds its vector. */
export class Inputs {
  readonly readers: OperandReader[] = [];

  constructor(private readonly schema: Schema) {}

  add(operand: Operand): number {
    const known = this.readers.findIndex((reader) => sameOperand(reader.operand, operand));
    return known >= 0 ? known : this.readers.push(new OperandReader(this.schema, operand)) - 1;
  }
}
