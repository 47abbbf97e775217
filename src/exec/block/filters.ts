/** Starts and narrows an arena's selection. What does so returns how many rows are left in it. */
import { VECTOR_ROWS, type Vector } from '../../storage/columns/vector.js';
import { loadWasm } from '../../storage/wasm.js';
import { selectAll } from '../batch.js';
import type { BlockRows } from './rows.js';

type Mask = (values: number, low: number, high: number, masks: number, count: number) => void;

interface Loops {
  readonly maskShorts: Mask;
  readonly maskIntegers: Mask;
  readonly maskDoubles: Mask;
  intersect(masks: number, others: number, count: number): void;
  keepMasked(masks: number, flip: number, shuffles: number, source: number, selection: number, count: number): number;
  keepByVerdict(keys: number, verdicts: number, selection: number, count: number): number;
}

const MASK_ROWS = 8;
const ALL_BITS = 255;

/** For each mask, the places of the bytes of its rows among those of eight. */
const SHUFFLES = new Uint8Array((ALL_BITS + 1) * 2 * MASK_ROWS);
for (let mask = 0; mask <= ALL_BITS; mask++) {
  for (let byte = 0, at = mask * 2 * MASK_ROWS; byte < 2 * MASK_ROWS; byte++) {
    if (mask & (1 << (byte >> 1))) SHUFFLES[at++] = byte;
  }
}

export class BlockFilters {
  /** For the caller to fill before `keepByVerdict`: 1 for each key whose rows stay, and otherwise 0. */
  readonly verdicts: Uint8Array;
  readonly #loops: Loops;
  readonly #masks: Uint8Array;
  readonly #rangeMasks: Uint8Array;
  readonly #shuffles: Uint8Array;
  readonly #everyRow: Uint16Array;

  constructor(private readonly rows: BlockRows) {
    this.#loops = loadWasm<Loops>('exec/block/filters', rows.arena);
    this.verdicts = rows.reserve(Uint8Array, 2 ** 16);
    this.#masks = rows.reserve(Uint8Array, VECTOR_ROWS / MASK_ROWS);
    this.#rangeMasks = rows.reserve(Uint8Array, VECTOR_ROWS / MASK_ROWS);
    this.#shuffles = rows.reserve(Uint8Array, SHUFFLES.length);
    this.#shuffles.set(SHUFFLES);
    this.#everyRow = rows.reserve(Uint16Array, VECTOR_ROWS);
    selectAll(this.#everyRow, VECTOR_ROWS);
  }

  /** `bits` has one for each of some consecutive rows, set if it is wanted. Follow with `narrowMask`, and `select`. */
  startMask(bits: Uint8Array): void {
    this.#masks.set(bits);
  }

  startAlternatives(): void {
    this.rows.fill(this.#rangeMasks, 0);
  }

  addAlternative(vector: Vector, low: number, high: number, firstRow: number, count: number): void {
    const { byteOffset, BYTES_PER_ELEMENT } = vector.values;
    this.#mask(vector, byteOffset + firstRow * BYTES_PER_ELEMENT, low, high, this.#rangeMasks.byteOffset, count);
  }

  /** To the rows that lie in one of the alternatives. */
  narrowMask(count: number): void {
    this.#loops.intersect(this.#masks.byteOffset, this.#rangeMasks.byteOffset, count);
  }

  select(firstRow: number, count: number): number {
    return this.#keepMasked(0, this.#everyRow.byteOffset + 2 * firstRow, count);
  }

  /** `bounds` has the lowest and the highest value of each range. NULL is in none, so `inverted` keeps it. */
  keepInRanges(vector: Vector, bounds: readonly number[], inverted: boolean, count: number): number {
    const packed = this.rows.pack(vector.values, count);
    const masks = this.rows.fill(this.#masks, 0);
    for (let at = 0; at < bounds.length; at += 2) this.#mask(vector, packed, bounds[at], bounds[at + 1], masks, count);
    return this.#keepMasked(inverted ? ALL_BITS : 0, this.rows.selectionOffset, count);
  }

  /** A key is 16 bits of the column, taken as unsigned. */
  keepByVerdict(keys: Uint16Array | Int16Array, count: number): number {
    return this.#loops.keepByVerdict(keys.byteOffset, this.verdicts.byteOffset, this.rows.selectionOffset, count);
  }

  /** `start` is where some of the vector's values lie. */
  #mask({ values, nullValue }: Vector, start: number, low: number, high: number, masks: number, count: number): void {
    if (values.BYTES_PER_ELEMENT === 8) {
      this.#loops.maskDoubles(start, low, high, masks, count);
      return;
    }
    const least = Math.max(Math.ceil(low), nullValue + 1);
    const most = Math.min(Math.floor(high), -nullValue - 1);
    const mask = values.BYTES_PER_ELEMENT === 2 ? this.#loops.maskShorts : this.#loops.maskIntegers;
    if (least <= most) mask(start, least, most, masks, count);
  }

  #keepMasked(flip: number, source: number, count: number): number {
    const selection = this.rows.selectionOffset;
    return this.#loops.keepMasked(this.#masks.byteOffset, flip, this.#shuffles.byteOffset, source, selection, count);
  }
}
