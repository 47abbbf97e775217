/** Bounds the work of one kind that is done in one turn of the event loop, so that a pipeline cannot hold up others. */
import type { Clock } from '../../storage/host.js';

export class LoopBudget {
  #spent = 0;

  constructor(
    private readonly clock: Clock,
    private readonly size: number,
  ) {}

  get isSpent(): boolean {
    return this.#spent >= this.size;
  }

  /** It is renewed in the turn after half is gone, so that work which comes piece by piece rarely pays for that. */
  spend(amount: number): void {
    const half = this.size / 2;
    if (this.#spent < half && this.#spent + amount >= half) this.clock.defer(this.#renew);
    this.#spent += amount;
  }

  readonly #renew = (): void => {
    this.#spent = 0;
  };
}
