/** The entries that a transaction has written in one worker, one after another. All but the last may lie in a file. */

import { ByteWriter, NO_BYTES } from '../../base/bytes.js';
import type { SpillFile } from '../../storage/disk/spill-file.js';
import { ENTRY_HEADER_BYTES, type Entry } from '../../storage/shard/entry.js';
import type { Budget } from '../budget.js';

const RANDOM_READ_BYTES = 2048;
const SEQUENTIAL_READ_BYTES = 256 * 1024;
/** A small transaction does not take a file, even when its tenant is short of memory. */
const MIN_SPILL_BYTES = 64 * 1024;

export interface Spill {
  readonly file: SpillFile;
  /** The most that stays in memory. */
  readonly memoryBytes: number;
}

export class EntryLog {
  readonly #tail = new ByteWriter();
  /** Where the tail starts. */
  #spilled = 0;
  /** Of the first entry that has been taken back. It and those after it stay readable until the next is added. */
  #cut = Number.POSITIVE_INFINITY;
  /** What was last read from the file. */
  #window = { start: 0, bytes: NO_BYTES };

  constructor(
    private readonly budget: Budget,
    private readonly spill?: Spill,
  ) {}

  get length(): number {
    return Math.min(this.#cut, this.#spilled + this.#tail.length);
  }

  /** Returns where it starts. If this throws, nothing has been added. */
  append({ bytes, start, end }: Entry): number {
    this.#dropCut();
    const { budget, spill } = this;
    const [tail, size] = [this.#tail, end - start];
    if (spill !== undefined && tail.length > 0 && tail.length + size > spill.memoryBytes) this.#moveTail(spill);
    if (!budget.trySpend(size)) {
      if (spill !== undefined && tail.length >= MIN_SPILL_BYTES) this.#moveTail(spill);
      budget.spend(size);
    }
    tail.range(bytes, start, end);
    return this.#spilled + tail.length - size;
  }

  /** Points `entry` at it, and returns that. Only the one that was added last may be changed. */
  read(start: number, entry: Entry): Entry {
    if (start >= this.#spilled) return entry.at(this.#tail.bytes, start - this.#spilled);
    this.#load(start, ENTRY_HEADER_BYTES);
    this.#load(start, entry.at(this.#window.bytes, start - this.#window.start).size);
    return entry.at(this.#window.bytes, start - this.#window.start);
  }

  cutAt(start: number): void {
    this.#cut = Math.min(this.#cut, start);
  }

  #load(start: number, length: number): void {
    const window = this.#window;
    const end = window.start + window.bytes.length;
    if (this.spill === undefined || (start >= window.start && start + length <= end)) return;
    const ahead = start >= window.start && start <= end ? SEQUENTIAL_READ_BYTES : RANDOM_READ_BYTES;
    this.#window = {
      start,
      bytes: this.spill.file.read(start, Math.min(this.#spilled - start, Math.max(length, ahead))),
    };
  }

  #moveTail({ file }: Spill): void {
    file.write(this.#tail.view(), this.#spilled);
    this.#spilled += this.#tail.length;
    this.budget.giveBack(this.#tail.length);
    this.#tail.clear();
  }

  #dropCut(): void {
    if (!Number.isFinite(this.#cut)) return;
    const kept = Math.max(0, this.#cut - this.#spilled);
    this.budget.giveBack(this.#tail.length - kept);
    this.#tail.length = kept;
    this.#spilled = Math.min(this.#spilled, this.#cut);
    [this.#cut, this.#window] = [Number.POSITIVE_INFINITY, { start: 0, bytes: NO_BYTES }];
  }
}
