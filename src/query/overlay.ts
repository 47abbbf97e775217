/**
 * Writes to one worker's share of a table that are not applied yet. Reads lay them over the stored records.
 * They are kept as a log of entries, each with the number of its step in place of a commit, so that the last steps can
 * be taken back.
 */

import { Entry } from '../storage/entry.js';
import { HashChains, NO_SLOT } from '../storage/hash-chains.js';
import { secretHash } from '../storage/key-hash.js';
import type { RecordSource } from '../storage/shard.js';
import { sortedOnce } from '../storage/slots.js';
import type { TableStore } from '../storage/table-store.js';
import { ByteWriter } from '../values/bytes.js';
import { OperandReader } from '../values/operand-reader.js';
import type { RowView } from '../values/row.js';
import type { Schema } from '../values/schema.js';
import { type Operand, operandId } from '../values/table.js';
import type { Budget } from './budget.js';
import { conjuncts, listedValuesOf } from './index-ranges.js';
import { OverlayIndex, type OverlayLog, shortestOf } from './overlay-index.js';
import type { Filter } from './plan.js';

/** Roughly what the lists here take for one entry. */
const BOOKKEEPING_BYTES = 80;
const MIN_INDEXED_KEYS = 32;
/** Each takes up to 32 bytes for an entry. */
const MAX_INDEXES = 16;
const MAX_GROWTH_BYTES = 2 ** 28;

export class Overlay implements RecordSource, OverlayLog {
  readonly #log = new ByteWriter();
  /** Of every entry in the log. An entry's `previous` is one more than its key's earlier start. */
  readonly #starts: number[] = [];
  /** By slot: where the key's newest entry starts, and the commit that its first write saw. */
  readonly #newest: number[] = [];
  readonly #bases: number[] = [];
  readonly #byHash = new HashChains();
  readonly #bySecretHash = new HashChains();
  readonly #entry = new Entry();
  /** By operand, and made on first use. They read rows by one schema. */
  readonly #indexes = new Map<string, OverlayIndex>();
  #indexedSchema: Schema | undefined;

  constructor(
    readonly table: TableStore,
    readonly number: number,
    private readonly budget: Budget,
  ) {}

  get keyCount(): number {
    return this.#newest.length;
  }

  get entryCount(): number {
    return this.#starts.length;
  }

  /** The whole log, if it has just one entry for each key. A commit moves its memory to the main thread. */
  get onlyEntries(): Buffer | undefined {
    return this.#starts.length === this.keyCount ? this.#log.view() : undefined;
  }

  mayHold(hash: number): boolean {
    return this.#byHash.find(hash) !== NO_SLOT;
  }

  /** The key's newest entry, which may be a delete. Like every entry, it is valid until the next call. */
  find(hash: number, key: Buffer, start: number, end: number): Entry | undefined {
    if (!this.mayHold(hash)) return undefined;
    const [chains, secret] = [this.#bySecretHash, secretHash(key, start, end)];
    for (let slot = chains.find(secret); slot !== NO_SLOT; slot = chains.find(secret, slot)) {
      if (this.entryAt(slot).hasKey(key, start, end)) return this.#entry;
    }
    return undefined;
  }

  /** Whether this is what `find` has just returned. */
  gave(entry: Entry): boolean {
    return entry === this.#entry;
  }

  entryAt(slot: number): Entry {
    return this.#entry.at(this.#log.bytes, this.#newest[slot]);
  }

  loggedAt(place: number): Entry {
    return this.#entry.at(this.#log.bytes, this.#starts[place]);
  }

  /** The slots that may pass the filter, in order; or nothing, if all must be judged. */
  *candidatesFor(filter: Filter, schema: Schema): Generator<void, Int32Array | undefined> {
    if (this.keyCount < MIN_INDEXED_KEYS) return undefined;
    const lookups: Iterator<number>[] = [];
    for (const { operand, values } of listedValuesOf(conjuncts(filter)).slice(0, MAX_INDEXES)) {
      const index = this.#indexOn(operand, schema);
      yield* index.catchUp();
      lookups.push(index.slotsWith(values));
    }
    const slots = yield* shortestOf(lookups, this.keyCount);
    return slots && sortedOnce(slots);
  }

  slotsWrittenAfter(step: number): Set<number> {
    const slots = new Set<number>();
    for (
      let place = this.#starts.length - 1;
      place >= 0 && this.#entry.at(this.#log.bytes, this.#starts[place]).commit > step;
      place--
    ) {
      slots.add(this.#entry.slot);
    }
    return slots;
  }

  /** The key's entry as of a step, if it had been written by then. */
  versionAt(slot: number, step: number): Entry | undefined {
    let entry = this.entryAt(slot);
    while (entry.commit > step) {
      if (entry.previous === 0) return undefined;
      entry = entry.at(this.#log.bytes, entry.previous - 1);
    }
    return entry;
  }

  basisAt(slot: number): number {
    return this.#bases[slot];
  }

  recordAt(slot: number): Entry | undefined {
    return this.entryAt(slot).deleted ? undefined : this.#entry;
  }

  rowOf(entry: Entry): RowView {
    return this.table.rowOf(entry);
  }

  hashAt(slot: number): number {
    return this.entryAt(slot).hash;
  }

  /** Copies the entry in. If that is beyond the budget, it throws, and the step must be undone. */
  put(entry: Entry, step: number, basis: number): void {
    const { hash, bytes, keyStart, keyEnd, timeMs } = entry;
    const slot = this.find(hash, bytes, keyStart, keyEnd)?.slot ?? this.keyCount;
    const [start, previous] = [this.#log.length, slot === this.keyCount ? 0 : this.#newest[slot] + 1];
    if (previous === 0) {
      this.#bases.push(basis);
      this.#byHash.push(hash);
      this.#bySecretHash.push(secretHash(bytes, keyStart, keyEnd));
    }
    // Memory costs only once it is touched, and each growth touches as much again as the log holds.
    if (start + entry.size > this.#log.bytes.length) this.#log.ensure(Math.min(3 * start, MAX_GROWTH_BYTES));
    this.#log.range(bytes, entry.start, entry.end);
    this.#starts.push(start);
    this.#newest[slot] = start;
    this.entryAt(slot).place(slot, previous);
    this.#entry.stamp(step, timeMs);
    this.budget.spend(BOOKKEEPING_BYTES + this.#entry.size);
  }

  /** Takes back every step after this one. `onDropped` gets each key that is then no longer written. */
  *undoAfter(step: number, onDropped?: (entry: Entry) => void): Generator<void, void> {
    for (let start = this.#starts.at(-1); start !== undefined; start = this.#starts.at(-1)) {
      const { commit, slot, previous, size } = this.#entry.at(this.#log.bytes, start);
      if (commit <= step) return;
      if (previous === 0) {
        onDropped?.(this.#entry);
        this.#dropLastSlot();
      } else this.#newest[slot] = previous - 1;
      this.#log.length = start;
      this.#starts.pop();
      for (const index of this.#indexes.values()) index.forgetUndone();
      this.budget.giveBack(BOOKKEEPING_BYTES + size);
      yield;
    }
  }

  /** Each key's last entry of each step, in the order of the steps. */
  lastOfEachStep(): Buffer {
    const [out, earlier] = [new ByteWriter(this.#log.length), new Entry()];
    const replaced = new Set<number>();
    for (const start of this.#starts) {
      const { previous, commit } = this.#entry.at(this.#log.bytes, start);
      if (previous !== 0 && earlier.at(this.#log.bytes, previous - 1).commit === commit) replaced.add(previous - 1);
    }
    for (const start of this.#starts) {
      if (!replaced.has(start)) out.range(this.#log.bytes, start, this.#entry.at(this.#log.bytes, start).end);
    }
    return out.view();
  }

  #indexOn(operand: Operand, schema: Schema): OverlayIndex {
    const id = operandId(operand);
    const isFull = this.#indexes.size === MAX_INDEXES && !this.#indexes.has(id);
    if (schema !== this.#indexedSchema || isFull) this.#indexes.clear();
    this.#indexedSchema = schema;
    const index = this.#indexes.get(id) ?? new OverlayIndex(this, new OperandReader(schema, operand));
    this.#indexes.set(id, index);
    return index;
  }

  #dropLastSlot(): void {
    this.#byHash.pop();
    this.#bySecretHash.pop();
    this.#newest.pop();
    this.#bases.pop();
  }
}
