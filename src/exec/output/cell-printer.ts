/**
 * Prints a row's cells as JSON in WebAssembly, which is faster than `RowPrinter` even once that is optimised, and needs
 * no time to become so. It takes the common types and values, and leaves all else to its twin there.
 */

import { type ByteWriter, copyBytes } from '../../base/bytes.js';
import { KEY_OPERAND } from '../../catalog/table.js';
import { loadWasm } from '../../storage/wasm.js';
import type { Field, TypeName } from '../../types/field.js';
import type { Layout, RowView } from '../../types/row.js';
import { TYPES } from '../../types/types.js';

const Kind = { scaled: 0, double: 1, bool: 2, moment: 3, isoMoment: 4, text: 5, key: 6 };
const Flag = { quoted: 1, omitsNull: 2, omitsEmpty: 4, emptyIsNull: 8, keepsZeros: 16 };
const KINDS: Partial<Record<TypeName, number>> = {
  ...{ byte: Kind.scaled, tinyint: Kind.scaled, short: Kind.scaled, int: Kind.scaled, long: Kind.scaled },
  ...{ numeric: Kind.scaled, timestamp: Kind.scaled, double: Kind.double, float: Kind.double, bool: Kind.bool },
  ...{ date: Kind.moment, datetime: Kind.moment, varchar: Kind.text, text: Kind.text },
};
const MOMENT_DIGITS: Partial<Record<TypeName, number>> = { date: 8, datetime: 14 };
const STEP_WORDS = 8;
/** Fewer cells do not pay for the copies in and out. */
const MIN_CELLS = 3;

/** The areas of the module's memory. A cell that is begun below OUTPUT_LIMIT still fits. */
const PROGRAM_BYTES = 16 * 1024;
const BOUNDS = PROGRAM_BYTES;
const INPUT = BOUNDS + 4096;
const INPUT_BYTES = 8 * 1024;
const OUTPUT = INPUT + INPUT_BYTES + 64;
const OUTPUT_LIMIT = OUTPUT + 4 * INPUT_BYTES;

const wasm = loadWasm<{ memory: { buffer: ArrayBuffer }; print(...offsets: number[]): number }>(
  'exec/output/cell-printer',
);
const memory = Buffer.from(wasm.memory.buffer);
let loaded: CellPrinter | undefined;

/** `record` has members, `asText` quotes all their values too, and `typed` is a row of an SQL result. */
export type CellStyle = 'record' | 'asText' | 'typed';

export class CellPrinter {
  /** Nothing, if it cannot print these. */
  static of(layout: Layout, fields: readonly Field[], style: CellStyle): CellPrinter | undefined {
    const words = [layout.textPlaces.length];
    for (const { offset, width } of layout.textPlaces) words.push(offset, width);
    const stepsEnd = 4 * (words.length + STEP_WORDS * fields.length);
    let [labels, labelsEnd] = ['', stepsEnd];
    for (const field of fields) {
      const step = stepOf(layout, field, style);
      if (step === undefined) return undefined;
      const label = style === 'typed' ? ',' : `,${JSON.stringify(field.name)}:`;
      words.push(...step, labelsEnd, Buffer.byteLength(label));
      labels += label;
      labelsEnd += Buffer.byteLength(label);
    }
    if (fields.length < MIN_CELLS || labelsEnd > PROGRAM_BYTES) return undefined;
    const program = Buffer.allocUnsafeSlow(labelsEnd);
    for (let index = 0; index < words.length; index++) program.writeInt32LE(words[index], 4 * index);
    program.write(labels, stepsEnd);
    return new CellPrinter(layout, program, stepsEnd);
  }

  private constructor(
    private readonly layout: Layout,
    private readonly program: Buffer,
    private readonly stepsEnd: number,
  ) {}

  /** Writes each cell after a comma. Returns false, having written nothing, if it cannot print this row. */
  print(out: ByteWriter, row: RowView): boolean {
    const { keyStart } = row;
    if (row.layout !== this.layout || row.end - keyStart > INPUT_BYTES) return false;
    if (loaded !== this) {
      memory.set(this.program);
      loaded = this;
    }
    copyBytes(row.bytes, keyStart, row.end, memory, INPUT);
    const shift = INPUT - keyStart;
    const start = row.start + shift;
    const texts = start + this.layout.fixedBytes;
    const end = wasm.print(
      0,
      this.stepsEnd,
      BOUNDS,
      INPUT,
      row.keyEnd + shift,
      start,
      texts,
      row.end + shift,
      OUTPUT,
      OUTPUT_LIMIT,
    );
    if (end > 0) out.range(memory, OUTPUT, end);
    return end > 0;
  }
}

/** All but its label. */
function stepOf(layout: Layout, field: Field, style: CellStyle): number[] | undefined {
  if (field.id === KEY_OPERAND) return style === 'typed' ? [Kind.key, 0, 0, 0, 0, 0] : undefined;
  const [place, kind] = [layout.placeOf(field), KINDS[field.type]];
  if (place === undefined || kind === undefined || place.field !== field) return undefined;
  const offset = kind === Kind.text ? layout.textPlaces.indexOf(place) : place.offset;
  const size = MOMENT_DIGITS[field.type] ?? field.scale;
  const isIso = style === 'typed' && kind === Kind.moment;
  return [isIso ? Kind.isoMoment : kind, flagsOf(field, kind, style), place.position, offset, place.width, size];
}

function flagsOf({ type, presence, scale }: Field, kind: number, style: CellStyle): number {
  if (style === 'typed' && kind === Kind.moment) return Flag.quoted | Flag.emptyIsNull;
  if (style === 'typed') return scale > 0 ? Flag.keepsZeros : 0;
  const { quoted, omitsEmpty } = TYPES[type];
  const omissions = presence === 'plain' ? Flag.omitsNull | (omitsEmpty ? Flag.omitsEmpty : 0) : 0;
  return omissions | (quoted || style === 'asText' ? Flag.quoted : 0);
}
