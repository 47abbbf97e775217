/** `db.transaction`: work on a connection of its own, which is run again if it loses to another write. */
import { setTimeout as sleep } from 'node:timers/promises';
import { ShardwellError } from '../../base/errors.js';
import { FAILING_STATEMENT } from '../messages.js';
import { Call } from './call.js';
import { within } from './limits.js';
import type { Link } from './link.js';
import { badOption, CALL_OPTIONS, type CallOptions, checkLimits, checkNames, checkWhole } from './options.js';
import type { Pool } from './pool.js';
import { Session } from './session.js';
import type { Isolation, Request, Transaction, TransactionOptions } from './types.js';

type Work<Result> = (transaction: Transaction) => Result | Promise<Result>;

const ISOLATIONS: readonly Isolation[] = ['serializable', 'repeatable_read', 'read_committed', 'read_uncommitted'];
const DEFAULT_ATTEMPTS = 100;
const MAX_PAUSE_MS = 250;
const ROLLBACK_MS = 1000;

export async function runTransaction<Result>(
  pool: Pool,
  work: Work<Result>,
  options: TransactionOptions,
): Promise<Result> {
  checkNames(options, [...CALL_OPTIONS, 'isolation', 'attempts']);
  const { isolation = 'serializable', attempts = DEFAULT_ATTEMPTS, signal, timeoutMs = pool.timeoutMs } = options;
  checkLimits(options);
  if (typeof work !== 'function') throw new ShardwellError('invalid_request', 'transaction takes a function');
  checkWhole('attempts', attempts, 1);
  if (!ISOLATIONS.includes(isolation)) throw badOption(`isolation must be one of ${ISOLATIONS.join(', ')}`);
  const database = pool.shared.nextDatabase();
  await pool.shared.whenCaughtUp({ signal, timeoutMs });
  const turn = pool.transactions.enter();
  try {
    await within({ signal }, turn);
    const link = pool.borrow(await database);
    const attempt = (): Promise<Result> => new Attempt(link, { signal, timeoutMs }).complete(work, isolation);
    return await untilWon(link, attempts, attempt).finally(() => pool.giveBack(link));
  } finally {
    void turn.then(() => pool.transactions.leave());
  }
}

async function untilWon<Result>(link: Link, attempts: number, attempt: () => Promise<Result>): Promise<Result> {
  for (let number = 1; ; number++) {
    try {
      return await attempt();
    } catch (error) {
      const hasLost = error instanceof ShardwellError && error.code === 'transaction_conflict';
      if (!hasLost || number === attempts || !link.isReusable) throw error;
    }
    // At random, so that rivals do not meet again.
    await sleep(Math.random() * Math.min(MAX_PAUSE_MS, 2 ** number));
  }
}

class Attempt extends Session implements Transaction {
  readonly #link: Link;
  readonly #options: CallOptions;
  #isOver = false;
  #savepoints = 0;
  /** A COMMIT that is refused is no write that has failed. */
  readonly #refusedEndings = new Set<unknown>();
  /** Why it must not commit, even if its work has caught that. */
  #failure: unknown;

  constructor(link: Link, options: CallOptions) {
    super();
    [this.#link, this.#options] = [link, options];
  }

  async complete<Result>(work: Work<Result>, isolation: Isolation): Promise<Result> {
    try {
      // In SQL, since that makes the default database if need be.
      await this.send({ mode: 'sql', sql: `BEGIN ISOLATION LEVEL ${isolation.replace('_', ' ')}` }, {});
      const result = await work(this);
      await this.#end('commit', this.#options);
      return result;
    } catch (error) {
      // If this fails too, the link is not reused, and closing it rolls back.
      if (this.#link.isInTransaction) await this.#end('rollback', { timeoutMs: ROLLBACK_MS }).catch(() => {});
      throw error;
    } finally {
      this.#isOver = true;
    }
  }

  async savepoint<Result>(work: Work<Result>): Promise<Result> {
    const name = `point_${++this.#savepoints}`;
    await this.send({ mode: 'savepoint', name }, {});
    try {
      return await work(this);
    } catch (error) {
      // Its writes must not be committed, so without this rollback there is no going on.
      await this.send({ mode: 'rollback', to: name }, {}).catch(this.#doom);
      throw error;
    } finally {
      await this.send({ mode: 'sql', sql: `RELEASE ${name}` }, {}).catch(this.#doom);
    }
  }

  protected override deliver(
    request: Request,
    { signal, timeoutMs = this.#options.timeoutMs }: CallOptions,
  ): Promise<Buffer> {
    if (this.#isOver)
      throw new ShardwellError('no_transaction', 'The transaction has ended', 'Await its calls within its function.');
    checkLimits({ signal });
    const signals = [signal, this.#options.signal].filter((one) => one !== undefined);
    const call = new Call(request, {
      signal: signals.length > 1 ? AbortSignal.any(signals) : signals.at(0),
      timeoutMs,
    });
    if (call.effects.mayEnd) {
      const refusal = new ShardwellError(
        'invalid_request',
        'This transaction ends with its function',
        'Return to commit, and throw to roll back.',
      );
      this.#refusedEndings.add(refusal);
      throw refusal;
    }
    return this.#link.send(call).catch((error) => {
      if (!(error instanceof ShardwellError) || error.code !== 'outcome_unknown') throw error;
      // Nothing is in doubt as long as no commit follows.
      this.#doom(error.cause);
      throw error.cause;
    });
  }

  protected override onFailedWrite(error: unknown): void {
    if (!this.#isOver && !this.#refusedEndings.has(error))
      this.#link.send(new Call(FAILING_STATEMENT, {})).catch(() => {});
  }

  protected override nextDatabase(): Promise<string> {
    return this.#link.nextDatabase();
  }

  readonly #doom = (failure: unknown): void => {
    this.#failure ??= failure;
  };

  #end(mode: 'commit' | 'rollback', options: CallOptions): Promise<Buffer> {
    this.startTemplate();
    this.#isOver = true;
    if (mode === 'commit' && this.#failure !== undefined) throw this.#failure;
    return this.#link.send(new Call({ mode }, options));
  }
}
