/**
 * Locks on the things of one kind, such as a table's rows, granted first come, first served. Locks of one session never
 * conflict with each other.
 * Invariant: a request waits only behind a holder, or an earlier request, whose mode conflicts with its own.
 */

/** PostgreSQL's four, from the weakest. Two conflict if their sum is at least `update`. */
export const LockMode = { keyShare: 0, share: 1, noKeyUpdate: 2, update: 3 } as const;
export type LockMode = (typeof LockMode)[keyof typeof LockMode];

export type LockId = number | string;

/** A session, as the search for deadlocks sees it. */
export interface LockOwner {
  readonly requests: ReadonlySet<LockRequest>;
}

interface Claim {
  readonly owner: LockOwner;
  readonly mode: LockMode;
}

/** Any number of locks in one mode, which are released together. */
export class Grant implements Claim {
  readonly ids: LockId[] = [];
  isReleased = false;
  /** The holders of each lock that it has alone, so that such a lock costs no object. */
  readonly alone: readonly Grant[] = [this];

  constructor(
    readonly table: LockTable,
    readonly owner: LockOwner,
    readonly mode: LockMode,
    /** What releases it: a session may have several that do, such as its transaction and itself. */
    readonly holder: object,
  ) {}
}

export interface LockRequest extends Claim {
  readonly table: LockTable;
  readonly id: LockId;
  /** Must call `hold` at once. */
  onTurn(): void;
  cancel(error: Error): void;
}

/** Several maps, since one has a limit on its size, and stops the thread while it grows. */
const PARTITIONS = 64;
const NONE: readonly never[] = [];

function conflicts(one: number, other: number): boolean {
  return one + other >= LockMode.update;
}

function partitionOf(id: LockId): number {
  return typeof id === 'number' ? id & (PARTITIONS - 1) : 0;
}

export class LockTable {
  /** By partition. An empty one is dropped, so that a table at rest keeps none. */
  readonly #holders = new Map<number, Map<LockId, readonly Grant[]>>();
  readonly #queues = new Map<LockId, LockRequest[]>();
  #grants = 0;
  #strongestGrants = 0;

  /** `subject` names one of its things, for an error. */
  constructor(readonly subject: () => string) {}

  get isEmpty(): boolean {
    return this.#grants === 0;
  }

  /** If not, no request in the weakest mode is blocked. */
  get mayBlockAll(): boolean {
    return this.#strongestGrants > 0 || this.#queues.size > 0;
  }

  isHeldBy(holder: object, id: LockId, mode: LockMode): boolean {
    return this.#holdersOf(id).some((grant) => grant.holder === holder && grant.mode >= mode && !grant.isReleased);
  }

  /** Whether a new request would have to wait. */
  isBlocked(owner: LockOwner, id: LockId, mode: LockMode): boolean {
    return this.#grants > 0 && this.#blockers({ owner, mode }, id, this.#queues.get(id) ?? NONE).length > 0;
  }

  /** Unless it is blocked. */
  hold(grant: Grant, id: LockId): void {
    const others = this.#holdersOf(id);
    if (grant.ids.push(id) === 1) this.#count(grant, 1);
    this.#setHolders(id, others.length === 0 ? grant.alone : [...others, grant]);
  }

  enqueue(request: LockRequest): void {
    const { id } = request;
    if (this.#queues.get(id)?.push(request) === undefined) this.#queues.set(id, [request]);
  }

  withdraw(request: LockRequest): void {
    const others = (this.#queues.get(request.id) ?? []).filter((other) => other !== request);
    this.#advance(request.id, others);
  }

  /** The locks are free at once. Their entries stay until `forget` has been called for each. */
  release(grant: Grant): void {
    if (grant.isReleased) return;
    grant.isReleased = true;
    if (grant.ids.length > 0) this.#count(grant, -1);
    for (const id of grant.ids.length < this.#queues.size ? grant.ids : [...this.#queues.keys()]) {
      const queue = this.#queues.get(id);
      if (queue !== undefined && this.#holdersOf(id).includes(grant)) this.#advance(id, queue);
    }
  }

  forget(id: LockId): void {
    const holders = this.#holdersOf(id);
    const kept = holders.length === 1 && holders[0].isReleased ? NONE : holders.filter((grant) => !grant.isReleased);
    this.#setHolders(id, kept);
  }

  /** The sessions that must give something up before a queued request can have its turn. */
  blockersOf(request: LockRequest): LockOwner[] {
    const queue = this.#queues.get(request.id) ?? [];
    return this.#blockers(request, request.id, queue.slice(0, queue.indexOf(request)));
  }

  /** A request that waits behind another waits for whatever that one does. */
  #blockers({ owner, mode }: Claim, id: LockId, earlier: readonly LockRequest[]): LockOwner[] {
    const holders = this.#holdersOf(id).filter((grant) => !grant.isReleased);
    let strongest: number = mode;
    // A holder that wants a stronger mode goes first, since those in the queue may be waiting for it.
    if (!holders.some((grant) => grant.owner === owner)) {
      for (let place = earlier.length - 1; place >= 0 && strongest < LockMode.update; place--) {
        if (conflicts(earlier[place].mode, strongest)) strongest = Math.max(strongest, earlier[place].mode);
      }
    }
    return holders
      .filter((grant) => grant.owner !== owner && conflicts(grant.mode, strongest))
      .map((grant) => grant.owner);
  }

  #advance(id: LockId, queue: readonly LockRequest[]): void {
    const waiting: LockRequest[] = [];
    for (const request of queue) {
      if (this.#blockers(request, id, waiting).length === 0) request.onTurn();
      else waiting.push(request);
    }
    if (waiting.length === 0) this.#queues.delete(id);
    else this.#queues.set(id, waiting);
  }

  #count({ mode }: Grant, change: number): void {
    this.#grants += change;
    if (mode === LockMode.update) this.#strongestGrants += change;
  }

  #holdersOf(id: LockId): readonly Grant[] {
    return this.#holders.get(partitionOf(id))?.get(id) ?? NONE;
  }

  #setHolders(id: LockId, holders: readonly Grant[]): void {
    const number = partitionOf(id);
    const partition = this.#holders.get(number) ?? new Map<LockId, readonly Grant[]>();
    if (holders.length === 0) partition.delete(id);
    else partition.set(id, holders);
    if (partition.size === 0) this.#holders.delete(number);
    else this.#holders.set(number, partition);
  }
}

/** Whether a request that has just been queued waits, through others, for its own session. */
export function isDeadlocked(request: LockRequest): boolean {
  const reached = new Set(request.table.blockersOf(request));
  for (const owner of reached) {
    if (owner === request.owner) return true;
    for (const other of owner.requests) for (const blocker of other.table.blockersOf(other)) reached.add(blocker);
  }
  return false;
}
