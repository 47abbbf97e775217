import type { Clock } from '../storage/host.js';
import { Lane } from '../storage/lane.js';

/** Lets a transaction that must not lose keep its tenant's other writes out. Reads go on. */
export class ExclusiveTurns {
  /** While this is set, writes must wait for it. */
  gate: Promise<void> | undefined = undefined;
  readonly #turns = new Lane();

  constructor(private readonly clock: Clock) {}

  /** Resolves to a function that ends the turn, and that may be called again. */
  async acquire(): Promise<() => void> {
    const releaseTurn = await this.#turns.acquire();
    let open = (): void => {};
    const gate = new Promise<void>((resolve) => {
      open = resolve;
    });
    this.gate = gate;
    return () => {
      if (this.gate !== gate) return;
      this.gate = undefined;
      open();
      // The writes that have waited go before the next turn.
      this.clock.defer(releaseTurn);
    };
  }
}
