/** The transaction that a connection has begun: its savepoints, its limits on time, and the rights that it has used. */

import type { Access, Origin } from '../access/access.js';
import type { Permission } from '../access/tokens.js';
import { didYouMean, excerpt, ShardwellError } from '../base/errors.js';
import { aborted, type Transaction } from '../engine/transactions/transaction.js';
import type { Clock } from '../storage/host.js';

const MAX_SAVEPOINTS = 1000;
const MAX_SAVEPOINT_NAME_BYTES = 64;
/** The runtime's timers go no further. */
const MAX_TIMER_MS = 2 ** 31 - 1;

const FAILED = new ShardwellError(
  'transaction_aborted',
  'The transaction is aborted, since one of its statements has failed',
  'Roll it back, or back to a savepoint.',
);

/** 0 is no limit. */
export interface TransactionLimits {
  readonly idleMs: number;
  readonly durationMs: number;
}

export interface TransactionOwner {
  readonly peer: Origin;
  readonly isIdle: () => boolean;
}

interface UsedRight {
  readonly token: string | undefined;
  readonly permission: Permission;
  readonly object: string | undefined;
}

export class OpenTransaction {
  readonly #savepoints: { readonly name: string; readonly mark: number }[] = [];
  /** The rights that its changes have needed, each once. */
  readonly #rights = new Map<string, UsedRight>();
  readonly #startMs: number;
  #activeMs: number;
  #hasFailed = false;
  #cancelTimer = (): void => {};

  constructor(
    readonly inEngine: Transaction,
    private readonly owner: TransactionOwner,
    private readonly limits: TransactionLimits,
    private readonly clock: Clock,
  ) {
    this.#startMs = this.#activeMs = clock.elapsed();
    this.#watchTime();
  }

  /** Call as each of the connection's requests ends. */
  touch(): void {
    this.#activeMs = this.clock.elapsed();
  }

  /** Set from a failed statement until a rollback: committing the rest would leave half of what was meant. */
  get failure(): ShardwellError | undefined {
    return this.#hasFailed ? (this.inEngine.failure ?? FAILED) : undefined;
  }

  /** Nobody need wait for what can only be rolled back. */
  noteFailure(): void {
    this.#hasFailed = true;
    this.inEngine.giveUpAfter(this.#savepoints.at(-1)?.mark ?? -1);
  }

  checkUsable(): void {
    const failure = this.inEngine.failure ?? this.failure;
    if (failure !== undefined) throw failure;
  }

  noteRight(token: string | undefined, permission: Permission, object: string | undefined): void {
    this.#rights.set(`${permission} ${object ?? ''}/${token ?? ''}`, { token, permission, object });
  }

  /** A name may be used again, and then means its newest savepoint. */
  async save(name: string): Promise<void> {
    this.checkUsable();
    if (Buffer.byteLength(name) > MAX_SAVEPOINT_NAME_BYTES) {
      throw new ShardwellError('invalid_name', `A savepoint's name has at most ${MAX_SAVEPOINT_NAME_BYTES} bytes`);
    }
    if (this.#savepoints.length === MAX_SAVEPOINTS) {
      throw new ShardwellError('limit_exceeded', `A transaction has at most ${MAX_SAVEPOINTS} savepoints`);
    }
    this.#savepoints.push({ name, mark: await this.inEngine.mark() });
  }

  /** The savepoint stays, and those after it go. */
  async rollBackTo(name: string): Promise<void> {
    const place = this.#placeOf(name);
    await this.inEngine.undoAfter(this.#savepoints[place].mark);
    this.#savepoints.length = place + 1;
    this.#hasFailed = false;
  }

  /** The savepoint goes, with those after it, and the writes stay. */
  release(name: string): void {
    this.#savepoints.length = this.#placeOf(name);
  }

  /** A token that has been removed meanwhile commits nothing. */
  commit(access: Access): Promise<number> {
    this.#cancelTimer();
    if (this.#hasFailed) this.inEngine.abort(aborted('one of its statements had failed', 'Begin again.'));
    const { peer } = this.owner;
    const dir = this.inEngine.tenant.name;
    const holds = ({ token, permission, object }: UsedRight): boolean =>
      access.allows({ peer, token }, permission, { dir, object });
    if (!access.hasTenant(dir) || ![...this.#rights.values()].every(holds)) {
      this.inEngine.abort(new ShardwellError('auth_failed', 'auth failed', 'A right that it wrote with has ended.'));
    }
    return this.inEngine.commit();
  }

  rollBack(): void {
    this.#cancelTimer();
    this.inEngine.abort();
  }

  #placeOf(name: string): number {
    const names = this.#savepoints.map((savepoint) => savepoint.name);
    if (names.includes(name)) return names.lastIndexOf(name);
    throw new ShardwellError(
      'savepoint_not_found',
      `There is no savepoint [${excerpt(name)}]`,
      didYouMean(name, names),
    );
  }

  #watchTime(): void {
    const { idleMs, durationMs } = this.limits;
    if (!this.owner.isIdle()) this.touch();
    const leftOf = (limitMs: number, sinceMs: number): number =>
      limitMs === 0 ? MAX_TIMER_MS : sinceMs + limitMs - this.clock.elapsed();
    const [idleLeftMs, leftMs] = [leftOf(idleMs, this.#activeMs), leftOf(durationMs, this.#startMs)];
    if (leftMs <= 0) {
      this.inEngine.abort(aborted(`it was open for more than TRANSACTION_TIMEOUT, ${durationMs / 1000} s`));
    } else if (idleLeftMs <= 0) {
      this.inEngine.abort(aborted(`it was idle for more than TRANSACTION_IDLE_TIMEOUT, ${idleMs / 1000} s`));
    } else this.#cancelTimer = this.clock.after(Math.min(idleLeftMs, leftMs, MAX_TIMER_MS), () => this.#watchTime());
  }
}
