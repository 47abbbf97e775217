/** Picks the commit that each of a tenant's reads runs at, and remembers those in use for compaction's sake. */
import type { CommitQueue } from './commit-queue.js';
import type { Session } from './runtime.js';

export class Snapshots {
  /** The last change to the catalog. Plans are made from the newest catalog, so no read may run before it. */
  catalogCommit = 0;
  /** How many reads are running at each commit. */
  readonly #running = new Map<number, number>();

  constructor(private readonly commits: CommitQueue) {}

  get isIdle(): boolean {
    return this.#running.size === 0;
  }

  get oldest(): number {
    let oldest = this.commits.settled;
    for (const snapshot of this.#running.keys()) oldest = Math.min(oldest, snapshot);
    return oldest;
  }

  /** Whether the acknowledged state will do, which is the usual case: such a read waits for no write and no sync. */
  canReadSettled(session: Session): boolean {
    const { settled, refusal } = this.commits;
    return session.unsettled === 0 && (this.catalogCommit <= settled || refusal !== undefined);
  }

  /** A read of commits that are not yet acknowledged runs at once, but its answer is held back until they are. */
  async read<Answer>(
    session: Session,
    run: (snapshot: number, unsettled: boolean) => Promise<Answer>,
  ): Promise<Answer> {
    const { commits } = this;
    const unsettled = !this.canReadSettled(session) && commits.settled < commits.assigned;
    const snapshot = unsettled ? commits.assigned : commits.settled;
    this.#count(snapshot, 1);
    if (unsettled) session.unsettled++;
    try {
      if (!unsettled) return await run(snapshot, false);
      const [answer, settled] = await Promise.allSettled([run(snapshot, true), commits.whenSettled()]);
      unwrap(settled);
      return unwrap(answer);
    } finally {
      this.#count(snapshot, -1);
      if (unsettled) session.unsettled--;
    }
  }

  #count(snapshot: number, change: number): void {
    const count = (this.#running.get(snapshot) ?? 0) + change;
    if (count === 0) this.#running.delete(snapshot);
    else this.#running.set(snapshot, count);
  }
}

export function unwrap<Value>(outcome: PromiseSettledResult<Value>): Value {
  if (outcome.status === 'rejected') throw outcome.reason;
  return outcome.value;
}
