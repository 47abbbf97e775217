/**
 * Waking a thread that has gone to sleep takes longer than a small request does. So while requests follow their
 * predecessors' replies closely, the event loop keeps turning for a moment after each. Sparse requests cost nothing,
 * and neither do those of more clients than there are other cores: these keep the thread awake by themselves.
 */
import { availableParallelism } from 'node:os';
import type { Activity } from '../../session/activity.js';

const MAX_CLIENTS = 8;

export class BusyPoll {
  /** Those that have sent last, newest first. */
  readonly #clients: object[] = [];
  readonly #mostClients = Math.min(MAX_CLIENTS, availableParallelism() - 1);
  #untilMs = 0;
  #areRequestsClose = false;
  #isTurning = false;

  /** Nothing, if polling is off or would take the only core. */
  static of(windowMicroseconds: number, activity: Activity): BusyPoll | undefined {
    return windowMicroseconds > 0 && availableParallelism() > 1
      ? new BusyPoll(windowMicroseconds / 1000, activity)
      : undefined;
  }

  private constructor(
    private readonly windowMs: number,
    private readonly activity: Activity,
  ) {}

  onReceived(client: object): void {
    const isRecent = this.#clients.includes(client);
    if (!isRecent && this.#clients.unshift(client) > this.#mostClients) this.#clients.pop();
    this.#areRequestsClose = isRecent && performance.now() < this.#untilMs;
  }

  onServed(): void {
    this.#untilMs = performance.now() + this.windowMs;
    if (this.#isTurning || !this.#areRequestsClose || !this.#hasSpareCore) return;
    this.#isTurning = true;
    setImmediate(this.#turn);
  }

  /** A lone write mostly waits for the disk. Anything more keeps the workers busy. */
  get #hasSpareCore(): boolean {
    const { running, runningWrites, waits } = this.activity;
    return running - waits.size <= Math.min(1, runningWrites);
  }

  readonly #turn = (): void => {
    this.#isTurning = this.#areRequestsClose && performance.now() < this.#untilMs && this.#hasSpareCore;
    if (this.#isTurning) setImmediate(this.#turn);
  };
}
