/** Decides when a shard is worth compacting. Dead bytes count only once they are older than the history window. */
import type { Shard } from './shard.js';

const MIN_DEAD_SHARE = 0.4;
const MARKS_PER_WINDOW = 16;

/** At `timeMs` the shard's commits up to `commit` had left this many dead bytes. */
interface Mark {
  readonly timeMs: number;
  readonly commit: number;
  deadBytes: number;
}

export class DeadSpace {
  /** Oldest first. */
  #marks: Mark[] = [];

  constructor(private readonly shard: Shard) {
    // What was dead before the shard was opened is as old as its last entry, however often the server restarts.
    const { slots, file } = shard.generation;
    const [slot] = shard.deadBytes > 0 ? slots.changedSince(slots.lastCommit - 1) : [];
    if (slot === undefined) return;
    const { timeMs } = file.read(slots.offsetOf(slot), 'scan');
    this.#marks.push({ timeMs, commit: slots.lastCommit, deadBytes: shard.deadBytes });
  }

  /** The horizon to compact at, if enough would be freed. `oldestSnapshot` is the oldest commit that is being read. */
  horizonToCompact(nowMs: number, retainMs: number, oldestSnapshot: number, minDeadBytes: number): number | undefined {
    const { deadBytes, slots, generation } = this.shard;
    const newest = this.#marks.at(-1);
    const spaced = newest === undefined || nowMs - newest.timeMs >= retainMs / MARKS_PER_WINDOW;
    if (spaced && deadBytes > (newest?.deadBytes ?? 0)) {
      this.#marks.push({ timeMs: nowMs, commit: slots.lastCommit, deadBytes });
    }

    const index = this.#marks.findLastIndex((mark) => mark.timeMs + retainMs <= nowMs && mark.commit <= oldestSnapshot);
    if (index < 0) return undefined;
    this.#marks = this.#marks.slice(index);
    const [mark] = this.#marks;
    return mark.deadBytes >= Math.max(minDeadBytes, MIN_DEAD_SHARE * generation.file.length) ? mark.commit : undefined;
  }

  /** A compaction at the horizon that `horizonToCompact` returned has ended, whether or not it succeeded. */
  onCompacted(): void {
    const freed = this.#marks.shift()?.deadBytes ?? 0;
    for (const mark of this.#marks) mark.deadBytes -= freed;
  }
}
