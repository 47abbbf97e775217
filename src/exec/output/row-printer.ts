/** Prints stored rows as reply text, bytes to bytes. */

import { ByteWriter, Words } from '../../base/bytes.js';
import { writeJsonString } from '../../base/json/quoting.js';
import { OperandReader, writeFieldText } from '../../catalog/operand-reader.js';
import type { Schema } from '../../catalog/schema.js';
import { isPath, KEY_OPERAND } from '../../catalog/table.js';
import type { RowFormat } from '../../plan/plan.js';
import { writeBytesAsJson, writeCellAsJson, writeTextForm } from '../../types/cells.js';
import { writeCsvCell, writeCsvField } from '../../types/csv-writer.js';
import type { Field } from '../../types/field.js';
import type { FieldType } from '../../types/field-type.js';
import type { RowView } from '../../types/row.js';
import { TYPES } from '../../types/types.js';
import { CellPrinter } from './cell-printer.js';
import { writeTypedCell } from './typed-cells.js';

const COMMA = 0x2c;
const QUOTE = 0x22;
/** Making a program costs as much as printing a few rows without one. */
const ROWS_BEFORE_PROGRAM = 4;
const NO_FIELDS: readonly Field[] = [];
const KEY_LABEL = new Words('{"key":');
const VALUE_LABEL = new Words(',"value":');

interface Column {
  readonly field: Field;
  readonly type: FieldType;
  /** `,"name":` */
  readonly label: Words;
  readonly omitsEmpty: boolean;
  /** Whether its text, or its digits, can go into JSON as they are. */
  readonly isDirect: boolean;
  /** For a path. */
  readonly reader: OperandReader | undefined;
}

const columnsByField = new WeakMap<Field, Column>();
const wholeRecordPrinters = new WeakMap<Schema, CellPrinter | undefined>();
const textForm = new ByteWriter();

function columnOf(field: Field, reader?: OperandReader): Column {
  const type = TYPES[field.type];
  const column = columnsByField.get(field) ?? {
    field,
    type,
    label: new Words(`,${JSON.stringify(field.name)}:`),
    omitsEmpty: type.omitsEmpty && field.presence === 'plain',
    isDirect: type.codec === undefined && field.labels === undefined,
    reader,
  };
  columnsByField.set(field, column);
  return column;
}

export class RowPrinter {
  /** Null for a projected name that is no field. */
  readonly #columns: (Column | null)[];
  /** Given if whole documents are printed. It is the last column. */
  readonly #rest: Field | undefined;
  /** The fields that may be listed in `json_nulls`. */
  readonly #jsonFields: readonly Field[];
  #cells: CellPrinter | undefined;
  #rowCount = 0;

  constructor(
    private readonly schema: Schema,
    private readonly format: RowFormat,
  ) {
    this.#columns =
      format.projection?.map((operand) => {
        if (operand === null) return null;
        return columnOf(schema.fieldOf(operand), isPath(operand) ? new OperandReader(schema, operand) : undefined);
      }) ?? schema.columns.map((field) => columnOf(field));
    this.#rest = format.projection === undefined ? schema.rest : undefined;
    this.#jsonFields = format.listsJsonNulls ? schema.columns.filter(({ type }) => type === 'json') : NO_FIELDS;
  }

  /** Some shapes print nothing for a record that is there. */
  print(out: ByteWriter, row: RowView): void {
    const { shape } = this.format;
    if (shape === 'typed') this.#printTyped(out, row);
    if (shape === 'absentKey' || shape === 'typed') return;
    if (shape === 'pair') out.words(KEY_LABEL);
    else if (shape === 'array') out.latin1('[');
    if (shape !== 'value') this.#printText(out, row.bytes, row.keyStart, row.keyEnd);
    if (this.#jsonFields.length > 0) this.#printJsonNulls(out, row);
    if (shape === 'pair') out.words(VALUE_LABEL);
    else if (shape === 'member') out.latin1(':');

    if (shape === 'array' || shape === 'csv') this.#printCells(out, row);
    else if (shape === 'presence' || shape === 'csvPresence') this.#printPresence(out, 'true');
    else if (shape !== 'key' && this.#rest !== undefined) this.#printDocument(out, row, this.#rest);
    else if (shape !== 'key') this.#printRecord(out, row);
    if (shape === 'pair') out.byte(0x7d);
    else if (shape === 'array') out.latin1(']');
  }

  /** For a key that was asked for and has no record. Most shapes print nothing. */
  printAbsent(out: ByteWriter, key: Buffer, start: number, end: number): void {
    const { shape } = this.format;
    if (shape !== 'member' && shape !== 'presence' && shape !== 'csvPresence' && shape !== 'absentKey') return;
    this.#printText(out, key, start, end);
    if (shape === 'member') out.latin1(':null');
    else if (shape !== 'absentKey') this.#printPresence(out, 'false');
  }

  #printText(out: ByteWriter, bytes: Buffer, start: number, end: number): void {
    const { csv } = this.format;
    if (csv === undefined) writeJsonString(out, bytes, start, end);
    else writeCsvCell(out, bytes, start, end, csv, 'text');
  }

  /** Of JSON texts, only null starts with this letter. */
  #printJsonNulls(out: ByteWriter, row: RowView): void {
    const fields = this.#jsonFields.filter((field) => row.text(field) && row.bytes[row.textStart] === 0x6e);
    if (fields.length > 0) out.utf8(`,"json_nulls":${JSON.stringify(fields.map(({ name }) => name))}`);
  }

  #printPresence(out: ByteWriter, answer: string): void {
    out.byte(this.format.csv?.delimiter ?? 0x3a);
    out.latin1(answer);
  }

  #printRecord(out: ByteWriter, row: RowView): void {
    const columns = this.#columns;
    const asText = this.format.projection !== undefined;
    const start = out.length;
    for (let i = this.#printQuickly(out, row) ? columns.length : 0; i < columns.length; i++) {
      const column = columns[i];
      if (column === null) continue;
      const before = out.length;
      out.words(column.label);
      if (!printValue(out, row, column, asText)) out.length = before;
    }
    if (out.length === start) out.byte(COMMA);
    out.bytes[start] = 0x7b;
    out.byte(0x7d);
  }

  /** `_id` is never NULL, so there is always a first member. */
  #printDocument(out: ByteWriter, row: RowView, rest: Field): void {
    const columns = this.#columns;
    const start = out.length;
    for (let i = 0; i < columns.length - 1; i++) {
      const column = columns[i];
      if (column === null || isNull(row, column)) continue;
      out.words(column.label);
      printValue(out, row, column, false);
    }
    if (row.text(rest) && row.textEnd - row.textStart > '{}'.length) {
      out.byte(COMMA);
      out.range(row.bytes, row.textStart + 1, row.textEnd - 1);
    }
    out.bytes[start] = 0x7b;
    out.byte(0x7d);
  }

  #printTyped(out: ByteWriter, row: RowView): void {
    const columns = this.#columns;
    const start = out.length;
    for (let i = this.#printQuickly(out, row) ? columns.length : 0; i < columns.length; i++) {
      const column = columns[i];
      out.byte(COMMA);
      if (column === null) out.latin1('null');
      else if (column.field.id === KEY_OPERAND) writeJsonString(out, row.bytes, row.keyStart, row.keyEnd);
      else writeTypedCell(out, row, column.field);
    }
    out.bytes[start] = 0x5b;
    out.byte(0x5d);
  }

  #printQuickly(out: ByteWriter, row: RowView): boolean {
    if (this.#rowCount < ROWS_BEFORE_PROGRAM && ++this.#rowCount === ROWS_BEFORE_PROGRAM) {
      this.#cells = this.#makeCellPrinter();
    }
    return this.#cells?.print(out, row) === true;
  }

  #makeCellPrinter(): CellPrinter | undefined {
    const { shape, projection } = this.format;
    const fields = this.#columns.flatMap((column) =>
      column?.isDirect && column.reader === undefined ? column.field : [],
    );
    const style = shape === 'typed' ? shape : projection === undefined ? 'record' : 'asText';
    const make = (): CellPrinter | undefined =>
      fields.length === this.#columns.length ? CellPrinter.of(this.schema.layout, fields, style) : undefined;
    if (style !== 'record') return make();
    if (!wholeRecordPrinters.has(this.schema)) wholeRecordPrinters.set(this.schema, make());
    return wholeRecordPrinters.get(this.schema);
  }

  #printCells(out: ByteWriter, row: RowView): void {
    const { csv } = this.format;
    for (const column of this.#columns) {
      textForm.clear();
      if (column?.reader !== undefined) writeTextForm(textForm, column.field, column.reader.cell(row));
      else if (column !== null) writeFieldText(textForm, row, column.field);
      out.byte(csv?.delimiter ?? COMMA);
      if (csv === undefined) writeJsonString(out, textForm.bytes, 0, textForm.length);
      else if (column !== null)
        writeCsvField(out, textForm, column.field, textForm.length === 0 && isNull(row, column), csv);
    }
  }
}

function isNull(row: RowView, { field, type, reader }: Column): boolean {
  if (reader !== undefined) return reader.cell(row) === null;
  return type.storage === 'bytes' ? !row.text(field) : Number.isNaN(row.number(field));
}

/** Returns false if a record leaves this value out. */
function printValue(out: ByteWriter, row: RowView, column: Column, asText: boolean): boolean {
  const { field, type, omitsEmpty } = column;
  if (!column.isDirect) return printEncoded(out, row, column, asText);
  if (type.storage === 'bytes') {
    if (!row.text(field)) return printNull(out, field);
    writeJsonString(out, row.bytes, row.textStart, row.textEnd);
    return !omitsEmpty || row.textEnd > row.textStart;
  }
  const value = row.exact(field);
  if (value === null) return printNull(out, field);
  const quoted = asText || type.quoted;
  if (quoted) out.byte(QUOTE);
  type.print(out, field, value);
  if (quoted) out.byte(QUOTE);
  return !omitsEmpty || value !== 0;
}

function printEncoded(out: ByteWriter, row: RowView, { field, type, reader }: Column, asText: boolean): boolean {
  if (reader !== undefined) {
    if (!reader.text(row)) return printNull(out, field);
    writeBytesAsJson(out, field, reader.bytes, reader.start, reader.end, asText);
  } else if (type.storage === 'bytes') {
    if (!row.text(field)) return printNull(out, field);
    writeBytesAsJson(out, field, row.bytes, row.textStart, row.textEnd, asText);
  } else writeCellAsJson(out, field, row.exact(field));
  return true;
}

function printNull(out: ByteWriter, field: Field): boolean {
  out.latin1('null');
  return field.presence !== 'plain';
}
