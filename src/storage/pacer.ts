/**
 * Long work shares a thread by pausing every few milliseconds: `if (pace.due()) await pace.pause()`.
 * Between slices the thread handles its messages, and then the next tenant in turn gets a slice.
 * Shared scratch memory is safe to use between two pauses, and only there.
 */
import { ShardwellError } from '../base/errors.js';
import type { Clock } from './host.js';

const SLICE_MS = 3;

export interface Pace {
  /** As `Clock.elapsed` counts, for work that cannot pause. */
  readonly deadlineMs?: number;
  due(): boolean;
  /** Rejects if the work is past its deadline. */
  pause(): Promise<void>;
}

/** Reading the clock costs more than a row does, so row loops ask `due` only this often. */
export const ROWS_PER_CHECK = 128;

export class Pacer {
  /** In order of turn: a tenant that was served goes to the back. */
  readonly #waiting = new Map<string, (() => void)[]>();
  #sliceEnd = Number.NEGATIVE_INFINITY;
  #scheduled = false;

  constructor(private readonly clock: Clock) {}

  startSlice(): void {
    this.#sliceEnd = this.clock.elapsed() + SLICE_MS;
  }

  /** `timeoutMs` counts from now; 0 is no limit. */
  pace(tenant: string, timeoutMs = 0): Pace {
    const deadline = timeoutMs > 0 ? this.clock.elapsed() + timeoutMs : Number.POSITIVE_INFINITY;
    return {
      deadlineMs: deadline,
      due: () => this.clock.elapsed() > this.#sliceEnd,
      pause: async () => {
        await this.#wait(tenant);
        if (this.clock.elapsed() > deadline) throw new ShardwellError('query_timeout', 'query_timeout');
      },
    };
  }

  #wait(tenant: string): Promise<void> {
    return new Promise((resume) => {
      const queue = this.#waiting.get(tenant);
      if (queue === undefined) this.#waiting.set(tenant, [resume]);
      else queue.push(resume);
      this.#schedule();
    });
  }

  #schedule(): void {
    if (this.#scheduled || this.#waiting.size === 0) return;
    this.#scheduled = true;
    this.clock.defer(() => this.#giveTurn());
  }

  #giveTurn(): void {
    this.#scheduled = false;
    const [[tenant, queue]] = this.#waiting;
    const resume = queue.shift();
    this.#waiting.delete(tenant);
    if (queue.length > 0) this.#waiting.set(tenant, queue);
    this.#schedule();
    this.startSlice();
    resume?.();
  }
}

const SORTED_RUN = 2048;

/** A stable merge sort that pauses. It may reorder `items`; use the array that it returns. */
export async function sortInSlices<Item>(
  items: Item[],
  compare: (left: Item, right: Item) => number,
  pace: Pace,
): Promise<Item[]> {
  if (items.length <= SORTED_RUN) return items.sort(compare);
  const half = items.length >> 1;
  const left = await sortInSlices(items.slice(0, half), compare, pace);
  if (pace.due()) await pace.pause();
  const right = await sortInSlices(items.slice(half), compare, pace);
  for (let at = 0, fromLeft = 0, fromRight = 0; at < items.length; at++) {
    const takeLeft = fromRight === right.length || (fromLeft < half && compare(left[fromLeft], right[fromRight]) <= 0);
    items[at] = takeLeft ? left[fromLeft++] : right[fromRight++];
    if (at % SORTED_RUN === 0 && pace.due()) await pace.pause();
  }
  return items;
}

export function compareStrings(left: string, right: string): number {
  if (left === right) return 0;
  return left < right ? -1 : 1;
}

/** Runs work that yields wherever it may pause. */
export async function inSlices<Result>(work: Generator<void, Result>, pace: Pace): Promise<Result> {
  for (let step = work.next(); ; step = work.next()) {
    if (step.done) return step.value;
    if (pace.due()) await pace.pause();
  }
}

export function atOnce<Result>(work: Generator<void, Result>): Result {
  for (let step = work.next(); ; step = work.next()) if (step.done) return step.value;
}
