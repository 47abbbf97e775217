/** The job that turns the workers' partial aggregates into the reply. */
import type { Job } from '../engine/job.js';
import type { PartialAggregate } from '../query/aggregate.js';
import { finishAggregate, type ResultPlan } from '../query/aggregate-result.js';
import { ROWS_PER_CHECK } from '../storage/pacer.js';
import { ByteWriter, bytesOf } from '../values/bytes.js';
import { formatScaled } from '../values/numbers.js';
import { writeCsvCell, writeJsonString } from '../values/quoting.js';
import { type Cell, type Field, TYPES } from '../values/types.js';
import { csvFrame } from './page.js';

export interface AggregateInput {
  readonly parts: readonly PartialAggregate[];
  readonly plan: ResultPlan;
  /** Without groups there is one row, or none if no record matched; unless this says to show it anyway. */
  readonly showsEmpty: boolean;
  readonly offset: number;
  readonly limit: number;
  readonly delimiter: number | undefined;
}

const text = new ByteWriter();

export const renderAggregate: Job<AggregateInput, Uint8Array> = {
  name: 'renderAggregate',
  async run({ parts, plan, showsEmpty, offset, limit, delimiter }, pace) {
    const matched = showsEmpty || parts.some((part) => part.rowCount > 0);
    const rows = matched ? (await finishAggregate(parts, plan, pace)).slice(offset, offset + limit) : [];
    const printer = new GroupPrinter(plan, delimiter);
    const out = new ByteWriter(4096);
    const isList = delimiter === undefined && (printer.keyCount > 0 || rows.length === 0);
    if (delimiter !== undefined) {
      out.utf8(
        csvFrame(
          plan.columns.map(({ name }) => name),
          delimiter,
        ).open,
      );
    }
    if (isList) out.latin1('[');
    for (let index = 0; index < rows.length; index++) {
      if (delimiter !== undefined || index > 0) out.latin1(delimiter === undefined ? ',' : '\n');
      printer.print(out, rows[index]);
      if (index % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
    if (isList) out.latin1(']');
    return out.take();
  },
};

class GroupPrinter {
  readonly keyCount: number;
  readonly #labels: Buffer[];

  constructor(
    private readonly plan: ResultPlan,
    private readonly delimiter: number | undefined,
  ) {
    this.keyCount = plan.columns.length - plan.functions.length;
    this.#labels = plan.columns.map(({ name }, index) =>
      Buffer.from(`${index === 0 ? '{' : ','}${JSON.stringify(name)}:`),
    );
  }

  print(out: ByteWriter, row: readonly Cell[]): void {
    const { delimiter } = this;
    for (let index = 0; index < row.length; index++) {
      const field = this.plan.columns[index];
      const cell = row[index];
      const isKey = index < this.keyCount;
      const isNull = cell === null && field.presence === 'nullable';
      text.clear();
      if (!isNull) writeCell(field, cell, isKey);
      if (delimiter !== undefined) {
        if (index > 0) out.byte(delimiter);
        writeCsvCell(out, text.bytes, 0, text.length, delimiter);
        continue;
      }
      out.append(this.#labels[index]);
      if (isNull) out.latin1('null');
      else if (isKey || typeof cell === 'string') writeJsonString(out, text.bytes, 0, text.length);
      else out.range(text.bytes, 0, text.length);
    }
    if (delimiter === undefined) out.latin1('}');
  }
}

/** A group's value is its text form, zeros included. A result is a bare number without trailing zeros, whatever its type. */
function writeCell(field: Field, cell: Cell, isKey: boolean): void {
  if (typeof cell === 'string') text.append(bytesOf(cell));
  else if (isKey) {
    if (cell !== null) TYPES[field.type].print(text, field, cell);
  } else if (field.scale === 0) text.latin1(String(cell ?? 0));
  else text.latin1(formatScaled(cell ?? 0, field.scale).replace(/(\.\d*?)0+$/, '$1'));
}
