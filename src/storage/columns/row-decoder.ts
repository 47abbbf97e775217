/**
 * Reads the newest rows of consecutive slots into vectors, many at a time. Their entries are put side by side, with one
 * read for each run that lies so in the file already, checked as one piece, and then decoded a field at a time. The
 * loops are WebAssembly, which is fast from the first scan on; `Entry.problem` and `RowView` are their plain twins.
 */
import { assert } from '../../base/errors.js';
import type { OperandReader } from '../../catalog/operand-reader.js';
import { MAX_FIELDS } from '../../catalog/table.js';
import type { Field } from '../../types/field.js';
import { type Layout, malformedRow, type RowView } from '../../types/row.js';
import { checksum } from '../checksum.js';
import { ROWS_PER_CHECK } from '../pacer.js';
import { Entry } from '../shard/entry.js';
import { LIVE, SLOT_BYTES } from '../shard/key-directory.js';
import type { Shard } from '../shard/shard.js';
import { loadWasm } from '../wasm.js';
import { textBytesOf, type VectorBuilder } from './vector.js';

interface Loops {
  readonly memory: { readonly buffer: ArrayBuffer };
  countAdjacent(slots: number, count: number, room: number): number;
  chainChecksums(slots: number, count: number, entries: number): number;
  divide(data: number, quotient: number, target: number, byteLength: number): void;
  locateRows(slots: number, count: number, entries: number, rows: number, version: number, fixedBytes: number): number;
  readNumbers(...reading: [...Reading, offset: number, kind: number, values: number, rests: number]): number;
  readTexts(
    ...reading: [...Reading, fixedBytes: number, places: number, last: number, texts: number, lengths: number]
  ): number;
}

type Reading = [rows: number, count: number, position: number];

/** A step's entries stay in the processor's cache from the read to their last use. */
const STEP_BYTES = 256 * 1024;
const STEP_SLOTS = 1024;
const CHECKSUM_BYTES = 4;
const WORD_BYTES = 16;
const REMAINDER_BYTES = 209 * WORD_BYTES;
/** The loops write a little past the end of the texts. The word before the entries stays zero. */
const MARGIN_BYTES = 64;

/** The areas of the module's memory. */
const SLOTS = 0;
const ROWS = SLOTS + STEP_SLOTS * SLOT_BYTES;
const VALUES = ROWS + STEP_SLOTS * 8;
const RESTS = VALUES + STEP_SLOTS * 8;
const LENGTHS = RESTS + STEP_SLOTS * 8;
const PLACES = LENGTHS + STEP_SLOTS * 4;
const REMAINDER = PLACES + MAX_FIELDS * 8;
const ZEROS = REMAINDER + REMAINDER_BYTES;
const TEXTS = ZEROS + REMAINDER_BYTES;
/** It follows the zeros, and is done with before any text is read. */
const QUOTIENT = TEXTS;
const ENTRIES = TEXTS + STEP_BYTES + MARGIN_BYTES;

const loops = loadWasm<Loops>('storage/columns/row-decoder');
const memory = Buffer.from(loops.memory.buffer);
const values = new Float64Array(memory.buffer, VALUES, STEP_SLOTS);
const rests = new Float64Array(memory.buffer, RESTS, STEP_SLOTS);
const lengths = new Int32Array(memory.buffer, LENGTHS, STEP_SLOTS);
const places = new Int32Array(memory.buffer, PLACES, 2 * MAX_FIELDS);
const texts = memory.subarray(TEXTS, ENTRIES);
const entry = new Entry();

export class RowDecoder {
  /** Few, while rows have to be decoded one by one. */
  #stepSlots = STEP_SLOTS;
  /** Of the entries that `#gather` has brought. */
  #byteLength = 0;
  #fromDisk = false;

  /** Each reader's values go to the builder at the same place. A slot that is not live gives NULL. */
  constructor(
    private readonly shard: Shard,
    private readonly readers: readonly OperandReader[],
    private readonly builders: readonly VectorBuilder[],
  ) {}

  /** Adds as many of these slots as take a short time, at least one, and returns how many. */
  addSome(first: number, end: number): number {
    const count = this.#gather(first, Math.min(end - first, this.#stepSlots));
    if (this.#byteLength > 0 && (!this.#fromDisk || this.#isIntact(count))) return this.#decode(first, count);
    // None is live, the first is very large, or one is damaged, which is reported here with its place.
    for (let slot = first; slot < first + Math.max(count, 1); slot++) this.#addRow(this.shard.newestRow(slot));
    return Math.max(count, 1);
  }

  /** Returns how many slots' entries it has brought. */
  #gather(first: number, wanted: number): number {
    const { slots, file } = this.shard.generation;
    const { directory } = slots;
    memory.set(directory.slotBytes(first, first + wanted), SLOTS);
    this.#byteLength = 0;
    this.#fromDisk = false;
    let count = 0;
    for (let reads = 0; count < wanted && reads < ROWS_PER_CHECK; ) {
      if (directory.state(first + count) !== LIVE) {
        count++;
        continue;
      }
      const adjacent = loops.countAdjacent(SLOTS + count * SLOT_BYTES, wanted - count, STEP_BYTES - this.#byteLength);
      if (adjacent === 0) break;
      const offset = directory.offset(first + count);
      const last = first + count + adjacent - 1;
      const size = (directory.offset(last) + directory.size(last) - offset) | 0;
      if (file.copyUnchecked(offset, size, memory, ENTRIES + this.#byteLength) === 'disk') this.#fromDisk = true;
      this.#byteLength += size;
      count += adjacent;
      reads++;
    }
    return count;
  }

  /**
   * Once the checksums are chained, every sound entry leaves the CRC at 0. So damage to one entry shows exactly when it
   * fails its own checksum, and damage to several cancels out no more often than a CRC misses any.
   */
  #isIntact(count: number): boolean {
    const end = ENTRIES + this.#byteLength + CHECKSUM_BYTES;
    return loops.chainChecksums(SLOTS, count, ENTRIES) === 1 && checksumOfEntries(end) === 0;
  }

  #decode(first: number, count: number): number {
    const { proposed, schema } = this.shard.owner;
    const layout = (proposed ?? schema).layoutOf(entry.at(memory, ENTRIES).schemaVersion);
    if (
      this.readers.every(
        ({ operand, field, normalize }) => operand === field.id && !normalize && layout.placeOf(field) !== undefined,
      ) &&
      loops.locateRows(SLOTS, count, ENTRIES, ROWS, layout.version, layout.fixedBytes) === 1
    ) {
      for (let input = 0; input < this.readers.length; input++) {
        addField(layout, this.readers[input].field, count, this.builders[input]);
      }
      this.#stepSlots = STEP_SLOTS;
      return count;
    }
    this.#stepSlots = ROWS_PER_CHECK;
    return this.#decodeRows(first, Math.min(count, ROWS_PER_CHECK));
  }

  /**
   * For rows that are compressed or of several versions, and for operands that are no stored field. Their texts can be
   * far larger than their entries, so it may stop early.
   */
  #decodeRows(first: number, count: number): number {
    const { shard, builders } = this;
    const textLimit = textBytesOf(builders) + STEP_BYTES;
    for (let slot = first, start = ENTRIES; slot < first + count; slot++) {
      if (!shard.slots.isLive(slot)) {
        this.#addRow(undefined);
        continue;
      }
      start = entry.at(memory, start).end;
      this.#addRow(entry.hasReadableFlags && !entry.deleted ? shard.rowOf(entry) : shard.newestRow(slot));
      if (textBytesOf(builders) > textLimit) return slot + 1 - first;
    }
    return count;
  }

  #addRow(row: RowView | undefined): void {
    const { readers, builders } = this;
    for (let input = 0; input < readers.length; input++) {
      if (row === undefined) builders[input].addNull();
      else builders[input].addRow(readers[input], row);
    }
  }
}

/** As `checksum` from -1, to which leading zeros make no difference; but a few times as fast. */
function checksumOfEntries(end: number): number {
  const quotientBytes = Math.ceil((end - ENTRIES) / WORD_BYTES) * WORD_BYTES - REMAINDER_BYTES;
  if (quotientBytes <= 0) return checksum(memory, ENTRIES, end, -1);
  const tail = end - REMAINDER_BYTES;
  loops.divide(tail - quotientBytes, ZEROS, QUOTIENT, quotientBytes);
  memory.fill(0, QUOTIENT + quotientBytes, QUOTIENT + quotientBytes + REMAINDER_BYTES);
  loops.divide(tail, ZEROS + quotientBytes, REMAINDER, REMAINDER_BYTES);
  return checksum(memory, REMAINDER, REMAINDER + REMAINDER_BYTES, -1);
}

function addField(layout: Layout, field: Field, count: number, builder: VectorBuilder): void {
  const place = layout.placeOf(field);
  assert(place !== undefined, 'the rows hold the field');
  const { type, position, offset, width } = place;
  if (type.storage !== 'bytes') {
    const kind = type.storage === 'float64' ? 0 : width;
    const hasRests = loops.readNumbers(ROWS, count, position, offset, kind, VALUES, RESTS) === 1;
    builder.addNumbers(values.subarray(0, count), hasRests ? rests.subarray(0, count) : undefined);
    return;
  }
  const last = layout.textPlaces.indexOf(place);
  for (let index = 0; index <= last; index++) {
    places[2 * index] = layout.textPlaces[index].offset;
    places[2 * index + 1] = 2 ** (8 * layout.textPlaces[index].width) - 1;
  }
  const fits = loops.readTexts(ROWS, count, position, layout.fixedBytes, PLACES, PLACES + 8 * last, TEXTS, LENGTHS);
  if (fits === 0) throw malformedRow();
  builder.addTexts(texts, lengths, count);
}
