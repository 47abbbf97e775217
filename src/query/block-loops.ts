/**
 * Runs the hottest loops in WebAssembly. A JavaScript loop that stores to one typed array looks the others up again
 * for every row, which makes it about five times as slow; so much so that copying a block in first still wins.
 * Each has a plain twin that serves short or sparse selections, and that tests hold it to.
 */
import { VECTOR_ROWS } from '../storage/vector.js';
import type { Selection } from './batch.js';
import { loadWasm } from './wasm.js';

interface Loops {
  keepInRange(values: number, low: number, high: number, selection: number, count: number): number;
  translate(codes: number, table: number, selection: number, groups: number, count: number): void;
  markCodes(codes: number, marks: number, selection: number, count: number): void;
  countByGroup(states: number, groups: number, count: number): void;
  sumByGroup(states: number, values: number, selection: number, groups: number, count: number): void;
  sumAll(state: number, values: number, selection: number, count: number): void;
}

const MIN_ROWS = 512;
/** Staging copies the unselected rows too, and pays only while at least one in this many is selected. */
const MAX_SPARSENESS = 8;
const MAX_STATE_NUMBERS = 8192;

const loops = loadWasm<Loops>('block-loops');

let reservedBytes = 0;

function reserve<Area extends ArrayBufferView>(
  Kind: new (buffer: ArrayBuffer, byteOffset: number, length: number) => Area,
  length: number,
): Area {
  const area = new Kind(loops.memory.buffer, reservedBytes, length);
  reservedBytes += area.byteLength;
  return area;
}

const values = reserve(Float64Array, VECTOR_ROWS);
const states = reserve(Float64Array, MAX_STATE_NUMBERS);
const groups = reserve(Int32Array, VECTOR_ROWS);
const idByCode = reserve(Int32Array, VECTOR_ROWS + 1);
const rows = reserve(Uint16Array, VECTOR_ROWS);
const codes = reserve(Uint16Array, VECTOR_ROWS);
const marks = reserve(Uint8Array, VECTOR_ROWS + 1);

export function isBlock(selection: Selection, count: number): boolean {
  return count >= MIN_ROWS && selection[count - 1] < MAX_SPARSENESS * count;
}

export function fitsStates(numbers: Float64Array, count: number): boolean {
  return count >= MIN_ROWS && numbers.length <= MAX_STATE_NUMBERS;
}

function stage(area: Float64Array | Uint16Array, column: typeof area, selection: Selection, count: number): void {
  area.set(column.subarray(0, selection[count - 1] + 1));
  rows.set(selection.subarray(0, count));
}

export function keepBlockInRange(
  column: Float64Array,
  low: number,
  high: number,
  selection: Selection,
  count: number,
): number {
  stage(values, column, selection, count);
  const kept = loops.keepInRange(values.byteOffset, low, high, rows.byteOffset, count);
  selection.set(rows.subarray(0, kept));
  return kept;
}

/** Fills `ids` with the id of each selected row's code. `idOf` is asked once for each code that comes up. */
export function translateBlock(
  column: Uint16Array,
  codeCount: number,
  idOf: (code: number) => number,
  selection: Selection,
  count: number,
  ids: Int32Array,
): void {
  stage(codes, column, selection, count);
  marks.fill(0, 0, codeCount);
  loops.markCodes(codes.byteOffset, marks.byteOffset, rows.byteOffset, count);
  for (let code = 0; code < codeCount; code++) if (marks[code] !== 0) idByCode[code] = idOf(code);
  loops.translate(codes.byteOffset, idByCode.byteOffset, rows.byteOffset, groups.byteOffset, count);
  ids.set(groups.subarray(0, count));
}

export function countBlockByGroup(numbers: Float64Array, rowGroups: Int32Array, count: number): void {
  states.set(numbers);
  groups.set(rowGroups.subarray(0, count));
  loops.countByGroup(states.byteOffset, groups.byteOffset, count);
  numbers.set(states.subarray(0, numbers.length));
}

export function sumBlockByGroup(
  numbers: Float64Array,
  column: Float64Array,
  selection: Selection,
  rowGroups: Int32Array,
  count: number,
): void {
  stage(values, column, selection, count);
  states.set(numbers);
  groups.set(rowGroups.subarray(0, count));
  loops.sumByGroup(states.byteOffset, values.byteOffset, rows.byteOffset, groups.byteOffset, count);
  numbers.set(states.subarray(0, numbers.length));
}

/** The state of the selected rows alone, valid until the next call of any of these. */
export function sumBlock(column: Float64Array, selection: Selection, count: number): Float64Array {
  stage(values, column, selection, count);
  loops.sumAll(states.byteOffset, values.byteOffset, rows.byteOffset, count);
  return states;
}
