/** An arena's scratch, its one selection, and the forms in which the loops take the selected rows' values. */
import type { Arena } from '../../storage/cache/arena.js';
import { VECTOR_ROWS, type Vector } from '../../storage/columns/vector.js';
import { loadWasm } from '../../storage/wasm.js';
import type { Selection } from '../batch.js';

type Gather = (column: number, selection: number, packed: number, count: number) => void;
type Widen = (column: number, doubles: number, count: number) => void;

interface Loops {
  fill(bytes: number, byte: number, count: number): void;
  readonly gatherShorts: Gather;
  readonly gatherIntegers: Gather;
  readonly gatherDoubles: Gather;
  readonly widenShorts: Widen;
  readonly widenIntegers: Widen;
}

const SIMD_BYTES = 16;

export class BlockRows {
  readonly selection: Selection;
  readonly selectionOffset: number;
  readonly #loops: Loops;
  readonly #converted: number;
  #reservedEnd: number;

  constructor(readonly arena: Arena) {
    this.#loops = loadWasm<Loops>('exec/block/rows', arena);
    this.#reservedEnd = arena.scratchOffset;
    this.selection = this.reserve(Uint16Array, VECTOR_ROWS);
    this.selectionOffset = this.selection.byteOffset;
    this.#converted = this.reserve(Float64Array, VECTOR_ROWS).byteOffset;
  }

  /** Takes a part of the arena's scratch for good. */
  reserve<Area extends ArrayBufferView>(
    Kind: new (buffer: ArrayBufferLike, byteOffset: number, length: number) => Area,
    length: number,
  ): Area {
    const area = new Kind(this.arena.buffer, this.#reservedEnd, length);
    this.#reservedEnd += Math.ceil(area.byteLength / SIMD_BYTES) * SIMD_BYTES;
    return area;
  }

  /** Sets the bytes of an area's first elements, and returns where it is. Its own `fill` is slow, for being shared. */
  fill(area: Uint8Array | Uint16Array | Int32Array, byte: number, count = area.length): number {
    this.#loops.fill(area.byteOffset, byte, count * area.BYTES_PER_ELEMENT);
    return area.byteOffset;
  }

  /** Where the selected rows' values lie side by side, until the next call of this or of `asDoubles`. */
  pack(column: Vector['values'], count: number): number {
    if (this.selection[count - 1] === count - 1) return column.byteOffset;
    const loops = this.#loops;
    const width = column.BYTES_PER_ELEMENT;
    const gather = width === 2 ? loops.gatherShorts : width === 4 ? loops.gatherIntegers : loops.gatherDoubles;
    gather(column.byteOffset, this.selectionOffset, this.#converted, count);
    return this.#converted;
  }

  /** Where the column lies as doubles, with NaN for NULL, as far as the last selected row. */
  asDoubles(column: Vector['values'], count: number): number {
    if (column.BYTES_PER_ELEMENT === 8) return column.byteOffset;
    const widen = column.BYTES_PER_ELEMENT === 2 ? this.#loops.widenShorts : this.#loops.widenIntegers;
    widen(column.byteOffset, this.#converted, this.selection[count - 1] + 1);
    return this.#converted;
  }
}
