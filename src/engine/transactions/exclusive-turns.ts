import { Mutex } from '../../base/mutex.js';
import type { Clock } from '../../storage/host.js';

export interface ExclusiveTurn {
  readonly isHeld: boolean;
  /** Harmless once it has ended. */
  end(): void;
}

/** Lets a transaction that must not lose keep its tenant's other writes out. Reads go on. */
export class ExclusiveTurns {
  /** While this is set, writes must wait for it. */
  gate: Promise<void> | undefined = undefined;
  readonly #turns = new Mutex();

  constructor(private readonly clock: Clock) {}

  async acquire(): Promise<ExclusiveTurn> {
    const releaseTurn = await this.#turns.acquire();
    let open = (): void => {};
    const gate = new Promise<void>((resolve) => {
      open = resolve;
    });
    this.gate = gate;
    const turn = {
      isHeld: true,
      end: (): void => {
        if (!turn.isHeld) return;
        turn.isHeld = false;
        this.gate = undefined;
        open();
        // The writes that have waited go before the next turn.
        this.clock.defer(releaseTurn);
      },
    };
    return turn;
  }
}
