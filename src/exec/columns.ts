/**
 * A worker's share of a read whose values go on to further work, rather than into a reply. A page lists, row by row,
 * a number for each value: the value itself, a text's length, or NaN for NULL. An integer beyond 2^53 is followed by
 * what its double is off by. The texts stand in the same order.
 */

import { ByteWriter } from '../base/bytes.js';
import { assert } from '../base/errors.js';
import { OperandReader } from '../catalog/operand-reader.js';
import type { Schema } from '../catalog/schema.js';
import { KEY_OPERAND, type Operand } from '../catalog/table.js';
import { type Filter, isEverything, type SlotPosition, type SortKey } from '../plan/plan.js';
import { NULL_CODE, type Vector } from '../storage/columns/vector.js';
import { ROWS_PER_CHECK } from '../storage/pacer.js';
import type { Entry } from '../storage/shard/entry.js';
import { RowView } from '../types/row.js';
import { normalizerOf } from '../types/types.js';
import type { Batch, Selection } from './batch.js';
import { Budget } from './budget.js';
import { Inputs, type QueryContext } from './context.js';
import { countRows } from './count.js';
import { compileRowTest } from './filter/predicate.js';
import { findHits } from './find.js';
import { onlyNamesKeys } from './paths/key-lookup.js';
import { Scan, type Sink } from './scan.js';
import { findRecordFor } from './visible.js';

/** A worker with no more records than this sends all that pass, with their keys, whatever else the plan says. */
const FEW_RECORDS = 512;
const PAGE_ROWS = 32_768;
const PAGE_BYTES = 2 ** 20;
/** With more operands than this, reading the rows that pass costs less than building their columns. */
const MAX_COLUMNS_BESIDE_FILTER = 3;

export interface ColumnsPlan {
  readonly filter: Filter;
  readonly operands: readonly Operand[];
  /** Only the first so many, in this order or in any; or with 0, only their count. */
  readonly top?: { readonly count: number; readonly order: readonly SortKey[] } | undefined;
  /** Only the records that have been written after a commit: as they are, or as they were then. */
  readonly changed?: { readonly after: number; readonly asTheyWere: boolean } | undefined;
  /** Where the page before ended. */
  readonly after?: SlotPosition | undefined;
}

export interface ColumnPage {
  readonly count: number;
  readonly numbers: Float64Array;
  readonly text: Uint8Array;
  /** It is all of a small share, and each row ends with its key. */
  readonly isWhole: boolean;
  readonly next: SlotPosition | undefined;
  /** How many records were judged to make it. */
  readonly rowsRead: number;
}

/** Touching fresh memory costs more than filling it, so one writer leaves its array to the next. */
const spareNumbers: Float64Array[] = [];
const MAX_SPARE_BYTES = 4 * 2 ** 20;

const spareTexts: ByteWriter[] = [];

class PageWriter {
  count = 0;
  rowsRead = 0;
  readonly #text = spareTexts.pop() ?? new ByteWriter();
  #numbers = spareNumbers.pop() ?? new Float64Array(64);
  #length = 0;
  #spentBytes = 0;

  constructor(
    private readonly budget: Budget,
    readonly readers: readonly OperandReader[],
  ) {}

  get isFull(): boolean {
    return this.count >= PAGE_ROWS || this.#text.length >= PAGE_BYTES;
  }

  addRow(row: RowView): void {
    this.#makeRoom(1);
    for (const reader of this.readers) {
      if (reader.kind !== 'text') this.#addNumber(reader.number(row), row.rest, reader);
      else if (reader.text(row)) this.#addText(reader.bytes, reader.start, reader.end);
      else this.#numbers[this.#length++] = Number.NaN;
    }
    this.count++;
  }

  addVectors(vectors: readonly Vector[], selection: Selection, count: number): void {
    const { readers } = this;
    this.#makeRoom(count);
    this.count += count;
    if (readers.every(({ kind }, column) => kind !== 'text' && vectors[column].rests === undefined)) {
      if (this.#addPlainNumbers(vectors, selection, count)) return;
    }
    for (let i = 0; i < count; i++) {
      const row = selection[i];
      for (let column = 0; column < readers.length; column++) {
        const { rests, codes, starts, bytes } = vectors[column];
        if (readers[column].kind !== 'text') {
          this.#addNumber(vectors[column].number(row), rests === undefined ? 0 : rests[row], readers[column]);
        } else if (codes[row] === NULL_CODE) this.#numbers[this.#length++] = Number.NaN;
        else this.#addText(bytes, starts[codes[row]], starts[codes[row] + 1]);
      }
    }
  }

  /** Adds nothing, and returns false, if some value may need two numbers. */
  #addPlainNumbers(vectors: readonly Vector[], selection: Selection, count: number): boolean {
    const [numbers, width] = [this.#numbers, vectors.length];
    for (let column = 0; column < width; column++) {
      const vector = vectors[column];
      for (let i = 0, at = this.#length + column; i < count; i++, at += width) {
        const value = vector.number(selection[i]);
        if (Math.abs(value) > Number.MAX_SAFE_INTEGER) return false;
        numbers[at] = value;
      }
    }
    this.#length += width * count;
    return true;
  }

  /** The writer is not used again. */
  finish(isWhole: boolean, next?: SlotPosition): ColumnPage {
    this.#makeRoom(0);
    if (spareNumbers.length === 0 && this.#numbers.byteLength <= MAX_SPARE_BYTES) spareNumbers.push(this.#numbers);
    if (spareTexts.length === 0) spareTexts.push(this.#text);
    const { count, rowsRead } = this;
    return { count, numbers: this.#numbers.slice(0, this.#length), text: this.#text.take(), isWhole, next, rowsRead };
  }

  #addNumber(value: number, rest: number, { kind }: OperandReader): void {
    this.#numbers[this.#length++] = value;
    if (Math.abs(value) > Number.MAX_SAFE_INTEGER && kind === 'integer') this.#numbers[this.#length++] = rest;
  }

  #addText(bytes: Buffer, start: number, end: number): void {
    this.#numbers[this.#length++] = end - start;
    this.#text.range(bytes, start, end);
  }

  #makeRoom(rows: number): void {
    const [bytes, needed] = [8 * this.#length + this.#text.length, this.#length + 2 * rows * this.readers.length];
    this.budget.spend(bytes - this.#spentBytes);
    this.#spentBytes = bytes;
    if (needed <= this.#numbers.length) return;
    const grown = new Float64Array(2 * needed);
    grown.set(this.#numbers);
    this.#numbers = grown;
  }
}

class PageSink implements Sink {
  last: SlotPosition | undefined;
  /** Where the writer's operands are among the batch's vectors; absent if they are read from the rows. */
  readonly #inputs: number[] | undefined;

  constructor(
    private readonly context: QueryContext,
    private readonly plan: ColumnsPlan,
    private readonly writer: PageWriter,
    private readonly isWhole: boolean,
    inputs: Inputs,
  ) {
    const usesColumns =
      !isWhole &&
      // A column would give the normal form.
      plan.operands.every((operand) => normalizerOf(inputs.schema.fieldOf(operand)) === undefined) &&
      plan.top === undefined &&
      (isEverything(plan.filter) || plan.operands.length <= MAX_COLUMNS_BESIDE_FILTER);
    this.#inputs = usesColumns ? plan.operands.map((operand) => inputs.add(operand)) : undefined;
  }

  get hasEnough(): boolean {
    const { top } = this.plan;
    return !this.isWhole && (top === undefined ? this.writer.isFull : this.writer.count >= top.count);
  }

  take(batch: Batch, selection: Selection, given: number): void {
    const { after, top } = this.plan;
    let count = 0;
    for (let i = 0; i < given; i++) {
      const row = selection[i];
      if (after === undefined || batch.shardOf(row).number !== after.shard || batch.slotOf(row) > after.slot) {
        selection[count++] = row;
      }
    }
    if (count === 0) return;
    this.#noteLast({ shard: batch.shardOf(selection[count - 1]).number, slot: batch.slotOf(selection[count - 1]) });
    if (this.#inputs !== undefined) {
      this.writer.addVectors(
        this.#inputs.map((input) => batch.vectors[input]),
        selection,
        count,
      );
    }
    for (let i = 0; this.#inputs === undefined && i < count && !(top !== undefined && this.hasEnough); i++) {
      const source = batch.shardOf(selection[i]);
      this.writer.addRow(
        source.rowOf(
          visible(
            source.recordAt(
              batch.slotOf(selection[i]),
              this.context.snapshot,
              count > ROWS_PER_CHECK ? 'scan' : 'lookup',
            ),
          ),
        ),
      );
    }
  }

  /** The changed slots of a block come after its others. */
  #noteLast(position: SlotPosition): void {
    if (this.last === undefined || position.shard > this.last.shard || position.slot > this.last.slot) {
      this.last = position;
    }
  }
}

function visible(entry: Entry | undefined): Entry {
  assert(entry !== undefined, 'a hit stays visible at its snapshot');
  return entry;
}

function writerOf(context: QueryContext, operands: readonly Operand[]): PageWriter {
  return new PageWriter(
    context.budget,
    operands.map((operand) => new OperandReader(context.schema, operand, 'written')),
  );
}

/** The same, for a filter that only this one record can pass. */
export function columnsOfRecord(
  schema: Schema,
  { filter, operands }: ColumnsPlan,
  record: Entry | undefined,
): ColumnPage {
  const readers = operands.map((operand) => new OperandReader(schema, operand, 'written'));
  const [writer, row] = [
    new PageWriter(new Budget(Number.POSITIVE_INFINITY), readers),
    record?.loadInto(new RowView(schema.layout), schema),
  ];
  if (row !== undefined && (onlyNamesKeys(filter, schema) || compileRowTest(filter, schema)(row))) writer.addRow(row);
  return writer.finish(false);
}

function narrowed(context: QueryContext, { changed }: ColumnsPlan): QueryContext {
  if (changed === undefined) return context;
  const then = changed.asTheyWere ? { snapshot: changed.after, overlay: undefined } : {};
  return { ...context, ...then, changedAfter: changed.after };
}

export async function readColumns(given: QueryContext, plan: ColumnsPlan): Promise<ColumnPage> {
  const context = narrowed(given, plan);
  const { table, overlay, snapshot, pace } = context;
  const { filter, operands, top, after } = plan;
  const isWhole =
    after === undefined &&
    table.allShards().reduce((total, { slots }) => total + slots.count, overlay?.keyCount ?? 0) <= FEW_RECORDS;
  const writer = writerOf(context, isWhole ? [...operands, KEY_OPERAND] : operands);
  if (!isWhole && top?.count === 0) return { ...writer.finish(false), count: await countRows(context, filter) };
  if (!isWhole && top !== undefined && top.order.length > 0) {
    const { hits, rowsRead } = await findHits(context, { filter, ...top });
    writer.rowsRead = rowsRead;
    for (const { shard, slot } of hits) {
      writer.addRow(shard.rowOf(visible(shard.recordAt(slot, snapshot, 'lookup'))));
      if (writer.count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
    return writer.finish(false);
  }
  const inputs = new Inputs(context.schema);
  const sink = new PageSink(context, plan, writer, isWhole, inputs);
  const scan = await Scan.open(context, filter, inputs);
  await scan.run(sink, after);
  writer.rowsRead = scan.rowsRead;
  return writer.finish(isWhole, top === undefined && sink.hasEnough ? sink.last : undefined);
}

export interface StagedPlan {
  readonly afterStep: number;
  readonly operands: readonly Operand[];
}

/** The records that a transaction has written after a step: as they were then, and as they are. */
export async function readStaged(context: QueryContext, { afterStep, operands }: StagedPlan): Promise<ColumnPage[]> {
  const { overlay, table, pace, nowMs } = context;
  assert(overlay !== undefined, 'only a transaction has staged writes');
  const [before, after] = [writerOf(context, operands), writerOf(context, operands)];
  const stored = { ...context, overlay: undefined, reads: undefined };
  for (const [done, slot] of [...overlay.slotsWrittenAfter(afterStep)].entries()) {
    const old = overlay.versionAt(slot, afterStep) ?? findRecordFor(stored, overlay.entryAt(slot));
    if (old?.isLiveAt(nowMs)) before.addRow(table.rowOf(old));
    if (!overlay.entryAt(slot).deleted) after.addRow(table.rowOf(overlay.entryAt(slot)));
    if (done % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  return [before.finish(false), after.finish(false)];
}
