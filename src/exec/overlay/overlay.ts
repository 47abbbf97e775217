/**
 * Writes to one worker's share of a table that are not applied yet. Reads lay them over the stored records.
 * They are kept in a log of entries, each with the number of its step in place of a commit, so that the last steps can
 * be taken back.
 */

import { ByteWriter } from '../../base/bytes.js';
import { NumberList } from '../../base/number-list.js';
import { OperandReader } from '../../catalog/operand-reader.js';
import type { Schema } from '../../catalog/schema.js';
import { type Operand, operandId } from '../../catalog/table.js';
import { conjuncts, listedValuesOf } from '../../plan/index-ranges.js';
import type { Filter } from '../../plan/plan.js';
import { Entry } from '../../storage/shard/entry.js';
import { HashChains, NO_SLOT } from '../../storage/shard/hash-chains.js';
import { secretHash } from '../../storage/shard/key-hash.js';
import type { RecordSource } from '../../storage/shard/shard.js';
import { sortedOnce } from '../../storage/shard/slots.js';
import type { TableStore } from '../../storage/table-store.js';
import type { RowView } from '../../types/row.js';
import type { EntryLog } from './entry-log.js';
import { OverlayIndex, type OverlayLog, shortestOf } from './overlay-index.js';

const MIN_INDEXED_KEYS = 32;
/** Each takes up to 32 bytes for an entry. */
const MAX_INDEXES = 16;

export class Overlay implements RecordSource, OverlayLog {
  /** Of each of its entries in the log. An entry's `previous` is one more than its key's earlier start. */
  readonly #starts = new NumberList();
  /** By slot: where the key's newest entry starts, and the commit that its first write saw. */
  readonly #newest = new NumberList();
  readonly #bases = new NumberList();
  readonly #byHash = new HashChains();
  readonly #bySecretHash = new HashChains();
  readonly #entry = new Entry();
  /** By operand, and made on first use. They read rows by one schema. */
  readonly #indexes = new Map<string, OverlayIndex>();
  #indexedSchema: Schema | undefined;

  constructor(
    readonly table: TableStore,
    readonly number: number,
    private readonly log: EntryLog,
  ) {}

  get keyCount(): number {
    return this.#newest.length;
  }

  get entryCount(): number {
    return this.#starts.length;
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
    return this.log.read(this.#newest.at(slot), this.#entry);
  }

  loggedAt(place: number): Entry {
    return this.log.read(this.#starts.at(place), this.#entry);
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
    for (let place = this.#starts.length - 1; place >= 0 && this.loggedAt(place).commit > step; place--) {
      slots.add(this.#entry.slot);
    }
    return slots;
  }

  /** The key's entry as of a step, if it had been written by then. */
  versionAt(slot: number, step: number): Entry | undefined {
    let entry = this.entryAt(slot);
    while (entry.commit > step) {
      if (entry.previous === 0) return undefined;
      entry = this.log.read(entry.previous - 1, entry);
    }
    return entry;
  }

  basisAt(slot: number): number {
    return this.#bases.at(slot);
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

  /** Copies the entry in. If there is no room for it, it throws, and the step must be undone. */
  put(entry: Entry, step: number, basis: number): void {
    const { hash, bytes, keyStart, keyEnd, timeMs } = entry;
    const slot = this.find(hash, bytes, keyStart, keyEnd)?.slot ?? this.keyCount;
    const [start, previous] = [this.log.append(entry), slot === this.keyCount ? 0 : this.#newest.at(slot) + 1];
    if (previous === 0) {
      this.#bases.push(basis);
      this.#byHash.push(hash);
      this.#bySecretHash.push(secretHash(bytes, keyStart, keyEnd));
    }
    this.#starts.push(start);
    this.#newest.set(slot, start);
    this.entryAt(slot).place(slot, previous);
    this.#entry.stamp(step, timeMs);
  }

  /**
   * Takes back every step after this one, as all overlays of the log must. `onDropped` gets each key that is then no
   * longer written.
   */
  *undoAfter(step: number, onDropped?: (entry: Entry) => void): Generator<void, void> {
    for (let place = this.entryCount - 1; place >= 0; place--) {
      const { commit, slot, previous } = this.loggedAt(place);
      if (commit <= step) return;
      if (previous === 0) {
        onDropped?.(this.#entry);
        this.#dropLastSlot();
      } else this.#newest.set(slot, previous - 1);
      this.log.cutAt(this.#starts.at(place));
      this.#starts.length--;
      for (const index of this.#indexes.values()) index.forgetUndone();
      yield;
    }
  }

  /** Each key's last entry of each step, in the order of the steps. */
  lastOfEachStep(): Buffer {
    const [out, earlier] = [new ByteWriter(this.log.length), new Entry()];
    const replaced = new Set<number>();
    for (let place = 0; place < this.entryCount; place++) {
      const { previous, commit } = this.loggedAt(place);
      if (previous !== 0 && this.log.read(previous - 1, earlier).commit === commit) replaced.add(previous - 1);
    }
    for (let place = 0; place < this.entryCount; place++) {
      const { bytes, start, end } = this.loggedAt(place);
      if (!replaced.has(this.#starts.at(place))) out.range(bytes, start, end);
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
    this.#newest.length--;
    this.#bases.length--;
  }
}
