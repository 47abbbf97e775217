/**
 * Lets a thread that owns no shard read an entry that has left the cache straight from its file. The operating system
 * mostly has it in memory, and that read costs far less than asking the owner. The caller must check what it gets.
 */
import type { DiskFile } from './disk.js';
import type { Host } from './host.js';

/** The owner is left one miss in so many, which it caches; so a record that is read often stops being a miss. */
const MISSES_PER_REFERRAL = 32;
/** A read that takes longer has waited for the device, and held up this thread. */
const QUICK_READ_MS = 0.02;
/** Such waits may take this share of the time, and this much at a stretch. */
const WAITING_SHARE = 0.02;
const MAX_WAITING_MS = 1;
/** A file that compaction has deleted keeps its room on the disk until it is closed. */
const OPEN_MS = 1000;

/** Told apart by identity, since a path can come to name another file. */
export interface Located {
  readonly path: string;
}

export class DirectReads {
  /** Reads that were asked for. */
  count = 0;
  readonly #open = new Map<Located, DiskFile>();
  #misses = 0;
  #referredPosition: number | undefined;
  #creditMs = Number.POSITIVE_INFINITY;
  #creditedAtMs = Number.NEGATIVE_INFINITY;
  #cancelClosing: (() => void) | undefined;

  constructor(
    private readonly host: Host,
    private maxOpenFiles: number,
  ) {}

  /** Fills the start of `target`. Returns false if the owner should be asked instead. */
  read(located: Located, position: number, length: number, target: Buffer): boolean {
    this.count++;
    const { clock } = this.host;
    try {
      const file = this.#open.get(located) ?? this.#openFile(located);
      const startMs = clock.elapsed();
      if (file === undefined || !this.#hasCredit(startMs)) return false;
      const count = file.read(target, 0, length, position);
      this.#creditMs -= Math.max(0, clock.elapsed() - startMs - QUICK_READ_MS);
      return count === length;
    } catch {
      // The file may be gone or not written yet. A real fault recurs in the owner, who reports it.
      return false;
    }
  }

  /** For good. */
  close(): void {
    this.maxOpenFiles = 0;
    this.#cancelClosing?.();
    this.#closeFiles();
  }

  /** Whether to leave this miss to the owner. A get that ends a run is tried again, and must get the same answer. */
  refers(position: number): boolean {
    if (position !== this.#referredPosition) {
      this.#referredPosition = ++this.#misses % MISSES_PER_REFERRAL === 0 ? position : undefined;
    }
    return this.#referredPosition !== undefined;
  }

  #hasCredit(nowMs: number): boolean {
    this.#creditMs = Math.min(MAX_WAITING_MS, this.#creditMs + WAITING_SHARE * (nowMs - this.#creditedAtMs));
    this.#creditedAtMs = nowMs;
    return this.#creditMs > 0;
  }

  #openFile(located: Located): DiskFile | undefined {
    if (this.#open.size >= this.maxOpenFiles) return undefined;
    const file = this.host.disk.open(located.path, 'read');
    if (this.#open.size === 0) this.#cancelClosing = this.host.clock.after(OPEN_MS, () => this.#closeFiles());
    this.#open.set(located, file);
    return file;
  }

  #closeFiles(): void {
    for (const file of this.#open.values()) {
      try {
        file.close();
      } catch {
        // Nothing was written through it.
      }
    }
    this.#open.clear();
  }
}
