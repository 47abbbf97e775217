/**
 * A shard file as a log: commits never fall along it, so it can be searched by commit or time. Where entries start is
 * learnt from the key directory and on the way, and one such place is remembered for every 16 KiB.
 */

import { FILE_HEADER_BYTES } from '../file-format.js';
import { BEGINNING, type Moment } from '../moment.js';
import { type Pace, ROWS_PER_CHECK } from '../pacer.js';
import type { Entry } from './entry.js';
import type { Generation, Shard } from './shard.js';

const STRETCH_BYTES = 16 * 1024;
const SLOTS_PER_CHECK = 65_536;
const COMPACTED = new Error('the shard has another file');

const marksOf = new WeakMap<Generation, number[]>();

/** Runs `work`, and again from its start if the shard is compacted under it. */
export async function onTimeline<Result>(
  shard: Shard,
  pace: Pace,
  work: (timeline: Timeline) => Promise<Result>,
): Promise<Result> {
  for (;;) {
    try {
      return await work(await Timeline.of(shard, pace));
    } catch (error) {
      if (error !== COMPACTED) throw error;
    }
  }
}

export class Timeline {
  readonly #generation: Generation;
  /** For each stretch, the offset of an entry that starts in it; 0 where none is known. */
  #marks: number[] = [];

  static async of(shard: Shard, pace: Pace): Promise<Timeline> {
    const timeline = new Timeline(shard, pace);
    const generation = timeline.#generation;
    timeline.#marks = marksOf.get(generation) ?? [];
    if (marksOf.has(generation)) return timeline;
    for (let slot = 0; slot < generation.slots.count; slot++) {
      timeline.#mark(generation.slots.offsetOf(slot));
      if (slot % SLOTS_PER_CHECK === 0 && pace.due()) await timeline.#pause();
    }
    marksOf.set(generation, timeline.#marks);
    return timeline;
  }

  private constructor(
    private readonly shard: Shard,
    private readonly pace: Pace,
  ) {
    this.#generation = shard.generation;
  }

  /** Where the entries end that are `early`, and the moment of the last of them. */
  async seek(isEarly: (entry: Entry) => boolean): Promise<{ offset: number; last: Moment }> {
    let [low, high] = [FILE_HEADER_BYTES, this.#marks.length * STRETCH_BYTES];
    while (high - low > STRETCH_BYTES) {
      const middle = low + Math.ceil((high - low) / 2);
      const mark = this.#markBefore(middle);
      if (mark > low && !isEarly(this.#read(mark))) high = mark;
      else low = middle;
    }
    const last = { ...BEGINNING };
    // The mark found may lie in the stretch where the search ended, and so be late.
    let start = this.#markBefore(low);
    while (start > FILE_HEADER_BYTES && !isEarly(this.#read(start))) start = this.#markBefore(start);
    const offset = await this.walk(start, (entry) => {
      if (!isEarly(entry)) return false;
      last.commit = entry.commit;
      last.timeMs = entry.timeMs;
      return true;
    });
    return { offset, last };
  }

  /** Visits entries until `visit` returns false. Returns the offset of that entry, or the file's length. */
  async walk(from: number, visit: (entry: Entry, offset: number) => boolean): Promise<number> {
    let offset = from;
    for (let count = 1; offset < this.#generation.file.length; count++) {
      const entry = this.#read(offset);
      const { size } = entry;
      this.#mark(offset);
      if (!visit(entry, offset)) break;
      offset += size;
      if ((count % ROWS_PER_CHECK === 0 || size > STRETCH_BYTES) && this.pace.due()) await this.#pause();
    }
    return offset;
  }

  /**
   * The start of an entry shortly before an offset. Old versions of a busy key may fill many stretches with no mark.
   */
  async startNear(offset: number): Promise<number> {
    const mark = this.#markBefore(offset);
    if (offset - mark > 2 * STRETCH_BYTES) await this.walk(mark, (_, at) => at < offset);
    return this.#markBefore(offset);
  }

  /** The start of some entry before an offset; at worst, of the first. */
  #markBefore(offset: number): number {
    for (let stretch = Math.min(this.#marks.length - 1, Math.floor(offset / STRETCH_BYTES)); stretch >= 0; stretch--) {
      if (this.#marks[stretch] !== 0 && this.#marks[stretch] < offset) return this.#marks[stretch];
    }
    return FILE_HEADER_BYTES;
  }

  #mark(offset: number): void {
    const stretch = Math.floor(offset / STRETCH_BYTES);
    while (this.#marks.length <= stretch) this.#marks.push(0);
    this.#marks[stretch] ||= offset;
  }

  #read(offset: number): Entry {
    if (this.shard.generation !== this.#generation) throw COMPACTED;
    return this.#generation.file.read(offset, 'scan');
  }

  async #pause(): Promise<void> {
    await this.pace.pause();
    if (this.shard.generation !== this.#generation) throw COMPACTED;
  }
}
