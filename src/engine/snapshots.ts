/** Picks the commit that each of a tenant's reads runs at, and remembers those in use for compaction's sake. */

import type { Clock } from '../storage/host.js';
import type { CommitQueue } from './commit/commit-queue.js';
import type { Caller, View } from './runtime.js';
import type { Session } from './session.js';

export class Snapshots {
  /** How many reads are running at each commit. */
  readonly #running = new Map<number, number>();

  #catalogCommit = 0;
  #waiting: { readonly commit: number; readonly resolve: () => void }[] = [];

  constructor(
    private readonly commits: CommitQueue,
    private readonly clock: Clock,
  ) {}

  /**
   * The last change to the catalog, which any commit that recovery has replayed may be. Plans are made from the newest
   * catalog, so no read may run before it.
   */
  get catalogCommit(): number {
    return Math.max(this.#catalogCommit, this.commits.replayed);
  }

  set catalogCommit(commit: number) {
    this.#catalogCommit = Math.max(this.#catalogCommit, commit);
  }

  get isIdle(): boolean {
    return this.#running.size === 0;
  }

  get oldest(): number {
    let oldest = this.commits.settled;
    for (const snapshot of this.#running.keys()) oldest = Math.min(oldest, snapshot);
    return oldest;
  }

  /** If not, plans do not fit the acknowledged state. */
  get isCatalogSettled(): boolean {
    return this.catalogCommit <= this.commits.settled || this.commits.refusal !== undefined;
  }

  /** Runs a read at the caller's own view, or in its transaction, or else at a view of its own. */
  viewFor<Answer>({ view, transaction, session }: Caller, run: (view: View) => Promise<Answer>): Promise<Answer> {
    if (view !== undefined) return run(view);
    return transaction === undefined ? this.read(session, run) : transaction.read(run);
  }

  /** A read of commits that are not yet acknowledged runs at once, but its answer is held back until they are. */
  async read<Answer>(session: Session, run: (view: View) => Promise<Answer>): Promise<Answer> {
    const { commits } = this;
    // The acknowledged state mostly does, and such a read waits for no write and no sync.
    const unsettled = (session.unsettled > 0 || !this.isCatalogSettled) && commits.settled < commits.assigned;
    // The state is the same from the last change on, and only that one's number is sure never to be used again.
    const snapshot = unsettled ? commits.assigned : commits.lastChange;
    const view = { snapshot, unsettled, nowMs: this.clock.now() };
    this.#count(snapshot, 1);
    if (unsettled) session.unsettled++;
    try {
      if (!unsettled) return await run(view);
      const [answer, settled] = await Promise.allSettled([run(view), commits.whenSettled()]);
      unwrap(settled);
      return unwrap(answer);
    } finally {
      this.#count(snapshot, -1);
      if (unsettled) session.unsettled--;
    }
  }

  /** Keeps a state readable until `release` is called; by default, the acknowledged one. */
  pin(snapshot = this.commits.settled): { view: View; release: () => void } {
    this.#count(snapshot, 1);
    return { view: this.viewAt(snapshot, this.clock.now()), release: () => this.#count(snapshot, -1) };
  }

  /** That state, or an earlier one, must be pinned. */
  viewAt(snapshot: number, nowMs: number): View {
    const { catalogCommit, commits } = this;
    return { snapshot, unsettled: Math.max(snapshot, catalogCommit) > commits.settled, nowMs };
  }

  /** Resolves when no read is running before this commit. */
  whenPast(commit: number): Promise<void> {
    return new Promise((resolve) => {
      this.#waiting.push({ commit, resolve });
      this.#wake();
    });
  }

  #wake(): void {
    const oldest = Math.min(...this.#running.keys());
    for (const { commit, resolve } of this.#waiting) if (commit <= oldest) resolve();
    this.#waiting = this.#waiting.filter(({ commit }) => commit > oldest);
  }

  #count(snapshot: number, change: number): void {
    const count = (this.#running.get(snapshot) ?? 0) + change;
    if (count === 0) this.#running.delete(snapshot);
    else this.#running.set(snapshot, count);
    if (count === 0 && this.#waiting.length > 0) this.#wake();
  }
}

export function unwrap<Value>(outcome: PromiseSettledResult<Value>): Value {
  if (outcome.status === 'rejected') throw outcome.reason;
  return outcome.value;
}

/** Unlike `Promise.all`, it fails only when all have ended, so that what they use can then be given up. */
export async function allEnded<Value>(promises: readonly Promise<Value>[]): Promise<Value[]> {
  return (await Promise.allSettled(promises)).map(unwrap);
}
