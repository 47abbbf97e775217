/**
 * Lets a thread that owns no shard read an entry that has left the cache straight from its file. The operating system
 * mostly has it in memory, and that read costs far less than asking the owner. The caller must check what it gets.
 */
import type { DiskFile } from '../disk/disk.js';
import type { Host } from '../host.js';

/** The owner is asked to cache one miss in so many; so a record that is read often stops being a miss. */
const MISSES_PER_HINT = 64;
const MAX_OPEN_HINTS = 64;
/** A read that takes longer has waited for the device, and held up this thread. */
const QUICK_READ_MS = 0.02;
/** Such waits may take this share of the time, and what the quick reads have saved; but only so much at a stretch. */
const WAITING_SHARE = 0.02;
const SAVED_MS = 0.005;
const MAX_WAITING_MS = 10;
/** A file that compaction has deleted keeps its room on the disk until it is closed. */
const OPEN_MS = 1000;

/** Told apart by identity, since a path can come to name another file. */
export interface Located {
  readonly path: string;
  askToCache(slot: number): Promise<unknown>;
}

export class DirectReads {
  /** Reads that were asked for. */
  count = 0;
  readonly #open = new Map<Located, DiskFile>();
  #misses = 0;
  #openHints = 0;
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
      const tookMs = clock.elapsed() - startMs;
      this.#creditMs += tookMs > QUICK_READ_MS ? -tookMs : SAVED_MS;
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

  noteMiss(located: Located, slot: number): void {
    if (++this.#misses % MISSES_PER_HINT !== 0 || this.#openHints === MAX_OPEN_HINTS) return;
    this.#openHints++;
    located.askToCache(slot).then(this.#onHintTaken, this.#onHintTaken);
  }

  readonly #onHintTaken = (): void => {
    this.#openHints--;
  };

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
