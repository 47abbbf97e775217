/** Starts and narrows an arena's selection. Each method returns how many rows are left in it. */
import { VECTOR_ROWS, type Vector } from '../../storage/vector.js';
import { loadWasm } from '../../storage/wasm.js';
import { selectAll } from '../batch.js';
import type { BlockRows } from './rows.js';

type Mask = (values: number, low: number, high: number, masks: number, count: number) => void;

interface Loops {
  readonly maskShorts: Mask;
  readonly maskIntegers: Mask;
  readonly maskDoubles: Mask;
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
  readonly #shuffles: Uint8Array;
  readonly #everyRow: Uint16Array;

  constructor(private readonly rows: BlockRows) {
    this.#loops = loadWasm<Loops>('query/block/filters', rows.arena);
    this.verdicts = rows.reserve(Uint8Array, 2 ** 16);
    this.#masks = rows.reserve(Uint8Array, VECTOR_ROWS / MASK_ROWS);
    this.#shuffles = rows.reserve(Uint8Array, SHUFFLES.length);
    this.#shuffles.set(SHUFFLES);
    this.#everyRow = rows.reserve(Uint16Array, VECTOR_ROWS);
    selectAll(this.#everyRow, VECTOR_ROWS);
  }

  /** Selects among `count` rows from `firstRow` on. `bits` has one for each of them, set if it is wanted. */
  select(bits: Uint8Array, firstRow: number, count: number): number {
    this.#masks.set(bits);
    return this.#keepMasked(0, this.#everyRow.byteOffset + 2 * firstRow, count);
  }

  /** `bounds` has the lowest and the highest value of each range. NULL is in none, so `inverted` keeps it. */
  keepInRanges({ values, nullValue }: Vector, bounds: readonly number[], inverted: boolean, count: number): number {
    const loops = this.#loops;
    const packed = this.rows.pack(values, count);
    const masks = this.rows.fill(this.#masks, 0);
    const width = values.BYTES_PER_ELEMENT;
    const mask = width === 2 ? loops.maskShorts : width === 4 ? loops.maskIntegers : loops.maskDoubles;
    for (let at = 0; at < bounds.length; at += 2) {
      const low = width === 8 ? bounds[at] : Math.max(Math.ceil(bounds[at]), nullValue + 1);
      const high = width === 8 ? bounds[at + 1] : Math.min(Math.floor(bounds[at + 1]), -nullValue - 1);
      if (low <= high) mask(packed, low, high, masks, count);
    }
    return this.#keepMasked(inverted ? ALL_BITS : 0, this.rows.selectionOffset, count);
  }

  /** A key is 16 bits of the column, taken as unsigned. */
  keepByVerdict(keys: Uint16Array | Int16Array, count: number): number {
    return this.#loops.keepByVerdict(keys.byteOffset, this.verdicts.byteOffset, this.rows.selectionOffset, count);
  }

  #keepMasked(flip: number, source: number, count: number): number {
    const selection = this.rows.selectionOffset;
    return this.#loops.keepMasked(this.#masks.byteOffset, flip, this.#shuffles.byteOffset, source, selection, count);
  }
}
