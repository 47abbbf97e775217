/** Reads an operand out of rows. Made once per query or index, used once per row. */
import { ByteWriter, NO_BYTES } from './bytes.js';
import type { Exact } from './numbers.js';
import { type OrderKind, orderKindOf } from './order.js';
import type { RowView } from './row.js';
import type { Schema } from './schema.js';
import { KEY_OPERAND, type Operand, operandId } from './table.js';
import { type Field, TYPES } from './types.js';

export class OperandReader {
  readonly id: string;
  readonly field: Field;
  readonly kind: OrderKind;
  /** Set by `text`, and valid until it is called again. */
  bytes: Buffer = NO_BYTES;
  start = 0;
  end = 0;
  readonly #joined: { readonly parts: Field[]; readonly out: ByteWriter } | undefined;

  constructor(
    schema: Schema,
    readonly operand: Operand,
  ) {
    this.id = operandId(operand);
    this.field = schema.fieldOf(operand);
    this.kind = orderKindOf(this.field);
    this.#joined =
      typeof operand === 'number'
        ? undefined
        : { parts: operand.map((id) => schema.fieldById(id)), out: new ByteWriter() };
  }

  /** For an operand of kind `text`. Returns false for NULL. */
  text(row: RowView): boolean {
    if (this.#joined !== undefined) {
      const out = this.#joined.out.clear();
      for (const part of this.#joined.parts) writeTextForm(out, row, part);
      this.#point(out.bytes, 0, out.length);
      return true;
    }
    if (this.operand === KEY_OPERAND) {
      this.#point(row.bytes, row.keyStart, row.keyEnd);
      return true;
    }
    const present = row.text(this.field);
    this.#point(row.bytes, row.textStart, row.textEnd);
    return present;
  }

  #point(bytes: Buffer, start: number, end: number): void {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
  }
}

/** A value's text form is what a record shows for it, unquoted; nothing, if the record leaves it out. */
export function writeTextForm(out: ByteWriter, row: RowView, field: Field): void {
  if (TYPES[field.type].storage !== 'bytes') writeNumberForm(out, field, row.exact(field));
  else if (row.text(field)) out.range(row.bytes, row.textStart, row.textEnd);
}

export function writeNumberForm(out: ByteWriter, field: Field, value: Exact | null): void {
  const type = TYPES[field.type];
  const omitted = value === null || (value === 0 && type.omitsEmpty && field.presence === 'plain');
  if (!omitted) type.print(out, field, value);
}
