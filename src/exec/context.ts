/** What a worker gives a query to run with. */

import { OperandReader } from '../catalog/operand-reader.js';
import type { Schema } from '../catalog/schema.js';
import { type Operand, sameOperand } from '../catalog/table.js';
import type { ColumnCache } from '../storage/columns/column-cache.js';
import type { Pace } from '../storage/pacer.js';
import type { TableStore } from '../storage/table-store.js';
import type { Budget } from './budget.js';
import type { Overlay } from './overlay/overlay.js';
import type { ReadSet } from './overlay/read-set.js';

export interface QueryContext {
  readonly table: TableStore;
  /** The schema that the query was planned with; the table's own may be older or newer. */
  readonly schema: Schema;
  readonly columns: ColumnCache;
  /** The query sees every commit up to this one, and no other. */
  readonly snapshot: number;
  /** If set, a scan meets only the stored records that have been written after this commit. */
  readonly changedAfter?: number | undefined;
  /** Records that have expired by this time are not seen. */
  readonly nowMs: number;
  /** In a transaction: its own writes, and where what it reads is noted if that must be validated. */
  readonly overlay: Overlay | undefined;
  readonly reads: ReadSet | undefined;
  readonly pace: Pace;
  readonly budget: Budget;
  /** The planner's estimate of what it costs to fetch and judge one row through an index, in nanoseconds. */
  readonly rowCost: number;
}

/** For writes that are not applied yet. */
export interface StagingContext extends QueryContext {
  readonly overlay: Overlay;
}

/** The operands that a query reads. Each gets a number, under which a batch holds its vector. */
export class Inputs {
  readonly readers: OperandReader[] = [];

  constructor(readonly schema: Schema) {}

  add(operand: Operand): number {
    const known = this.readers.findIndex((reader) => sameOperand(reader.operand, operand));
    return known >= 0 ? known : this.readers.push(new OperandReader(this.schema, operand)) - 1;
  }
}
