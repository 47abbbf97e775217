import { ByteWriter, bytesOf, NO_BYTES } from '../base/bytes.js';
import { JsonReader } from '../base/json/json-reader.js';
import { type PathStep, pathSteps, seekPath } from '../base/json/json-text.js';
import type { Exact } from '../base/numbers.js';
import { writeBytesAsText, writeTextForm } from '../types/cells.js';
import { writeVariant } from '../types/families/variant-type.js';
import type { Cell, Field } from '../types/field.js';
import type { Normalizer } from '../types/field-type.js';
import { type OrderKind, orderKindOf } from '../types/order.js';
import type { RowView } from '../types/row.js';
import { isBytes, normalizerOf } from '../types/types.js';
import type { Schema } from './schema.js';
import { EXPIRY_OPERAND, isJoined, isPath, KEY_OPERAND, type Operand, operandId, type Path } from './table.js';

const json = new JsonReader();

/**
 * Reads an operand out of rows, in the form that is compared, unless it is asked for the value as it was `written`.
 * Made once per query or index, used once per row.
 */
export class OperandReader {
  readonly id: string;
  readonly field: Field;
  readonly kind: OrderKind;
  /** Set by `text`, and valid until it is called again. */
  bytes: Buffer = NO_BYTES;
  start = 0;
  end = 0;
  /** Set if what it reads may differ from what the row holds. */
  readonly normalize: Normalizer | undefined;
  readonly #joined: { readonly parts: JoinedPart[]; readonly out: ByteWriter } | undefined;
  readonly #path: PathReading | undefined;
  readonly #isField: boolean;

  constructor(
    schema: Schema,
    readonly operand: Operand,
    form: 'normal' | 'written' = 'normal',
  ) {
    this.field = schema.fieldOf(operand);
    this.kind = orderKindOf(this.field);
    this.normalize = form === 'normal' ? normalizerOf(this.field) : undefined;
    this.#isField = typeof operand === 'number' && operand !== EXPIRY_OPERAND;
    this.#joined = isJoined(operand)
      ? { parts: operand.map((id) => joinedPartOf(schema.fieldById(id), form)), out: new ByteWriter() }
      : undefined;
    // The text of joined fields depends on their types, which may change.
    const forms = this.#joined?.parts.map(({ field: { type, presence, labels } }) => [type, presence, labels]);
    this.id = operandId(operand) + (forms === undefined ? '' : JSON.stringify(forms));
    this.#path = isPath(operand)
      ? {
          source: schema.fieldById(operand.field),
          steps: pathSteps(operand.path),
          as: operand.as,
          out: new ByteWriter(),
        }
      : undefined;
  }

  /** For an operand that is not of kind `text`: as `RowView.number`. */
  number(row: RowView): number {
    if (this.#isField) return row.number(this.field);
    row.rest = 0;
    if (this.#path === undefined) return row.expiryMs;
    return seek(this.#path, row) && json.readScalar() === 'number' ? Number(json.textAsString()) : Number.NaN;
  }

  exact(row: RowView): Exact | null {
    if (this.#isField) return row.exact(this.field);
    const value = this.number(row);
    return Number.isNaN(value) ? null : value;
  }

  /** For an operand of kind `text`. Returns false for NULL. */
  text(row: RowView): boolean {
    if (this.#path !== undefined) return this.#readPath(this.#path, row);
    if (this.#joined !== undefined) {
      const out = this.#joined.out.clear();
      for (const part of this.#joined.parts) writePart(out, row, part);
      this.#point(out.bytes, 0, out.length);
      return true;
    }
    if (this.operand === KEY_OPERAND) {
      this.#point(row.bytes, row.keyStart, row.keyEnd);
      return true;
    }
    const present = row.text(this.field);
    if (this.normalize === undefined || !present) this.#point(row.bytes, row.textStart, row.textEnd);
    else {
      const normal = bytesOf(this.normalize(row.bytes.toString('latin1', row.textStart, row.textEnd)));
      this.#point(normal, 0, normal.length);
    }
    return present;
  }

  cell(row: RowView): Cell {
    if (this.kind !== 'text') return this.exact(row);
    return this.text(row) ? this.bytes.toString('latin1', this.start, this.end) : null;
  }

  #readPath(path: PathReading, row: RowView): boolean {
    if (!seek(path, row)) return false;
    if (path.as === 'text') {
      const isString = json.readScalar() === 'string';
      this.#point(json.text, json.textStart, json.textEnd);
      return isString;
    }
    const present = writeVariant(path.out.clear(), json);
    this.#point(path.out.bytes, 0, path.out.length);
    return present;
  }

  #point(bytes: Buffer, start: number, end: number): void {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
  }
}

interface JoinedPart {
  readonly field: Field;
  readonly normalize: Normalizer | undefined;
}

function joinedPartOf(field: Field, form: 'normal' | 'written'): JoinedPart {
  return { field, normalize: form === 'normal' ? normalizerOf(field) : undefined };
}

function writePart(out: ByteWriter, row: RowView, { field, normalize }: JoinedPart): void {
  if (normalize === undefined) writeFieldText(out, row, field);
  else if (row.text(field))
    writeTextForm(out, field, normalize(row.bytes.toString('latin1', row.textStart, row.textEnd)));
}

interface PathReading {
  readonly source: Field;
  readonly steps: readonly PathStep[];
  readonly as: Path['as'];
  readonly out: ByteWriter;
}

function seek({ source, steps }: PathReading, row: RowView): boolean {
  return row.text(source) && seekPath(json.reset(row.bytes, row.textStart, row.textEnd), steps);
}

/** Writes the text form of one of the row's fields. */
export function writeFieldText(out: ByteWriter, row: RowView, field: Field): void {
  if (!isBytes(field)) writeTextForm(out, field, row.exact(field));
  else if (row.text(field)) writeBytesAsText(out, field, row.bytes, row.textStart, row.textEnd);
}
