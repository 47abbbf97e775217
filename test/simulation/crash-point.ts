/** Chooses the step on the disk before which a process ends. */
import type { Random } from '../support/random.js';

/** Few steps have a rename or a journal frame at stake, so some crashes wait for one. */
const AIMS = [
  { share: 1, counts: () => true },
  { share: 1, counts: () => true },
  { share: 0.05, counts: (_step: string, previous: string) => previous.startsWith('rename') },
  { share: 0.1, counts: (step: string) => /^sync .*\.segment$/.test(step) },
];

export class CrashPoint {
  #aim = AIMS[0];
  #left = Number.POSITIVE_INFINITY;
  #previous = '';

  constructor(private readonly random: Random) {}

  /** Somewhere in about this many steps. */
  setWithin(steps: number) {
    this.#aim = this.random.pick(AIMS);
    this.#left = this.random.below(steps * this.#aim.share);
  }

  isReachedAt(step: string) {
    const counts = this.#aim.counts(step, this.#previous);
    this.#previous = step;
    return counts && this.#left-- === 0;
  }
}
