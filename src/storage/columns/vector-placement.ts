/** Copies built vectors into the arena. Numbers take the narrowest form that holds every one of them exactly. */
import { asBuffer, copyBytes } from '../../base/bytes.js';
import type { OrderKind } from '../../types/order.js';
import type { Arena } from '../cache/arena.js';
import { BLOCK_BYTES } from '../cache/frame-table.js';
import { VECTOR_ROWS, Vector, type VectorBuilder } from './vector.js';

export interface Placement {
  readonly byteLength: number;
  /** The offset is a multiple of 8. The builder must not have changed. */
  copyTo(arena: Arena, byteOffset: number): Vector;
}

/** The lowest integer of each width stands for NULL. */
const SHORTS = { Values: Int16Array, nullValue: -(2 ** 15) };
const INTEGERS = { Values: Int32Array, nullValue: -(2 ** 31) };
const DOUBLES = { Values: Float64Array, nullValue: Number.NaN };

interface Form {
  readonly Values: {
    readonly BYTES_PER_ELEMENT: number;
    new (buffer: ArrayBufferLike, byteOffset: number, length: number): Vector['values'];
  };
  readonly nullValue: number;
}

export function placementOf(built: VectorBuilder, kind: OrderKind): Placement {
  return kind === 'text' ? textPlacement(built) : numberPlacement(built);
}

function numberPlacement(built: VectorBuilder): Placement {
  const { values, rests } = built.finish();
  const { count } = built;
  const { Values, nullValue } = narrowestForm(values, count);
  const width = Values.BYTES_PER_ELEMENT;
  // A block of numbers has room to grow in place to the end of its last frame.
  const rows = Math.min(VECTOR_ROWS, (Math.ceil((count * width) / BLOCK_BYTES) * BLOCK_BYTES) / width);
  return {
    byteLength: rows * (rests === undefined ? width : 2 * width),
    copyTo(arena, byteOffset) {
      const vector = new Vector(arena);
      vector.nullValue = nullValue;
      vector.values = new Values(arena.buffer, byteOffset, rows);
      copyNumbers(values, count, vector.values, nullValue);
      vector.values.fill(nullValue, count);
      if (rests !== undefined) {
        vector.rests = new Float64Array(arena.buffer, byteOffset + width * rows, rows);
        vector.rests.set(rests.subarray(0, rows));
      }
      return vector;
    },
  };
}

function narrowestForm(values: Vector['values'], count: number): Form {
  let magnitudes = 0;
  for (let row = 0; row < count; row++) {
    const value = values[row];
    if (Number.isNaN(value)) continue;
    if (!Object.is(value | 0, value)) return DOUBLES;
    magnitudes |= Math.abs(value);
  }
  if (magnitudes < 0) return DOUBLES;
  return magnitudes < -SHORTS.nullValue ? SHORTS : INTEGERS;
}

function copyNumbers(source: Vector['values'], count: number, target: Vector['values'], nullValue: number): void {
  if (Number.isNaN(nullValue)) copyBytes(asBuffer(source), 0, count * source.BYTES_PER_ELEMENT, asBuffer(target), 0);
  else for (let row = 0; row < count; row++) target[row] = Number.isNaN(source[row]) ? nullValue : source[row];
}

function textPlacement(built: VectorBuilder): Placement {
  const { codes, starts, bytes, codeCount, lineage } = built.finish();
  const { count, textBytes } = built;
  return {
    byteLength: 4 * (codeCount + 1) + 2 * count + textBytes,
    copyTo(arena, byteOffset) {
      const vector = new Vector(arena);
      vector.codeCount = codeCount;
      vector.lineage = lineage;
      vector.starts = new Uint32Array(arena.buffer, byteOffset, codeCount + 1);
      vector.starts.set(starts.subarray(0, codeCount + 1));
      vector.codes = new Uint16Array(arena.buffer, byteOffset + vector.starts.byteLength, count);
      vector.codes.set(codes.subarray(0, count));
      vector.bytes = Buffer.from(arena.buffer, vector.codes.byteOffset + vector.codes.byteLength, textBytes);
      copyBytes(bytes, 0, textBytes, vector.bytes, 0);
      return vector;
    },
  };
}
