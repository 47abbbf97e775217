/** The job that turns the workers' partial aggregates into the reply. */

import { ByteWriter } from '../../../base/bytes.js';
import { writeJsonString } from '../../../base/json/quoting.js';
import { formatScaled } from '../../../base/numbers.js';
import type { Job } from '../../../engine/threads/job.js';
import type { PartialAggregate } from '../../../exec/aggregate/aggregate.js';
import { finishAggregate, type ResultPlan } from '../../../exec/aggregate/aggregate-result.js';
import { Budget } from '../../../exec/budget.js';
import { checkRowCount } from '../../../session/context.js';
import { ROWS_PER_CHECK } from '../../../storage/pacer.js';
import { cellAsText, writeCellAsJson, writeCellAsText } from '../../../types/cells.js';
import { type CsvStyle, writeCsvField } from '../../../types/csv-writer.js';
import type { Cell, Field } from '../../../types/field.js';
import { mayShowNull, TYPES } from '../../../types/types.js';
import { ARRAY, closingOf, csvFrame, type Frame, withEnding } from './page.js';

export interface AggregateInput {
  readonly parts: readonly PartialAggregate[];
  readonly plan: ResultPlan;
  /** Without groups there is one row, or none if no record matched; unless this says to show it anyway. */
  readonly showsEmpty: boolean;
  readonly showsTotal: boolean;
  readonly offset: number;
  readonly limit: number;
  readonly maxRows: number;
  readonly csv: CsvStyle | undefined;
  readonly maxBytes: number;
}

/** A result of these is a bare number without trailing zeros. Any other is shown as a record would show it. */
const BARE_FAMILIES = ['number', 'bool', 'date', 'datetime'];

const text = new ByteWriter();

export const renderAggregate: Job<AggregateInput, Uint8Array> = {
  name: 'renderAggregate',
  async run({ parts, plan, showsEmpty, showsTotal, offset, limit, maxRows, csv, maxBytes }, pace) {
    const matched = showsEmpty || parts.some((part) => part.rowCount > 0);
    const budget = new Budget(maxBytes);
    const result = matched
      ? await finishAggregate(parts, plan, offset + limit, pace, (bytes) => budget.spend(bytes))
      : { rows: [], total: 0 };
    const rows = result.rows.slice(offset);
    checkRowCount(rows.length, maxRows);
    const printer = new GroupPrinter(plan, csv);
    const plain = printer.frame(rows.length);
    const frame = showsTotal ? withEnding(plain, 'rows', { total: result.total }) : plain;
    const out = new ByteWriter(4096);
    out.utf8(frame.open);
    for (let index = 0; index < rows.length; index++) {
      const before = out.length;
      if (csv !== undefined || index > 0) out.latin1(csv === undefined ? ',' : '\n');
      printer.print(out, rows[index]);
      budget.spend(out.length - before);
      if (index % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
    out.utf8(closingOf(frame));
    return out.take();
  },
};

class GroupPrinter {
  readonly #keyCount: number;
  readonly #labels: Buffer[];

  constructor(
    private readonly plan: ResultPlan,
    private readonly csv: CsvStyle | undefined,
  ) {
    this.#keyCount = plan.columns.length - plan.functions.length;
    this.#labels = plan.columns.map(({ name }, index) =>
      Buffer.from(`${index === 0 ? '{' : ','}${JSON.stringify(name)}:`),
    );
  }

  frame(rowCount: number): Frame {
    if (this.csv !== undefined) {
      return csvFrame(
        this.plan.columns.map(({ name }) => name),
        this.csv,
      );
    }
    return this.#keyCount > 0 || rowCount === 0 ? ARRAY : { open: '', close: '' };
  }

  print(out: ByteWriter, row: readonly Cell[]): void {
    const { csv } = this;
    for (let index = 0; index < row.length; index++) {
      const field = this.plan.columns[index];
      const cell = row[index];
      const isKey = index < this.#keyCount;
      const isNull = cell === null && mayShowNull(field);
      const isBare = !isKey && !isNull && BARE_FAMILIES.includes(TYPES[field.type].family);
      if (isBare) text.clear().latin1(bareNumber(field, cell));
      else writeCellAsText(text.clear(), field, cell);
      if (csv !== undefined) {
        if (index > 0) out.byte(csv.delimiter);
        writeCsvField(out, text, field, cell === null, csv);
        continue;
      }
      out.append(this.#labels[index]);
      if (isBare) out.range(text.bytes, 0, text.length);
      // A group's value is its text form, zeros included.
      else if (isKey && !isNull) writeJsonString(out, text.bytes, 0, text.length);
      else writeCellAsJson(out, field, cell);
    }
    if (csv === undefined) out.latin1('}');
  }
}

function bareNumber(field: Field, cell: Cell): string {
  if (typeof cell === 'string') return cellAsText(field, cell);
  if (field.scale === 0 || cell === null) return String(cell ?? 0);
  return formatScaled(cell, field.scale).replace(/(\.\d*?)0+$/, '$1');
}

/** Finishing one value of one group is about as much work as parsing this many bytes. */
const WORK_PER_VALUE = 16;

export function renderingWork(parts: readonly PartialAggregate[], valuesPerGroup: number): number {
  return parts.reduce((total, part) => total + part.groupCount * valuesPerGroup * WORK_PER_VALUE, 0);
}
