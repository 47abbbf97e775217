/**
 * A worker's end of a running task. The main thread calls, and the worker only answers; so each call ends with the
 * task's next step, such as its requests, and the next call brings their answers.
 */

import { assert, type Failure, fromFailure, ShardwellError } from '../../base/errors.js';
import type { AnyJob, Job } from '../../engine/threads/job.js';
import { Budget, FULL_QUERIES_AT_ONCE } from '../../exec/budget.js';
import type { Host } from '../../storage/host.js';
import type { Pace } from '../../storage/pacer.js';
import type { CatalogData } from '../catalog.js';
import type { Intent, Rpc, RpcRequest } from '../rpc.js';
import { type CatalogPatch, patchedCatalog } from './catalogs.js';
import { type Outcome, runTask, type Task } from './task.js';

export type Step = { readonly intent: Intent } & (
  | Outcome
  | { readonly kind: 'requests'; readonly requests: readonly RpcRequest[] }
);
export type RpcReply = { readonly value: unknown } | { readonly failure: Failure };

export interface Opening {
  readonly id: number;
  readonly task: Task;
  readonly catalog: CatalogPatch;
  readonly bufferBytes: number;
}

/** The main thread answers by the same table of requests, which is what vouches for a value's type. */
interface Waiter<Value = unknown> {
  resolve(value: Value): void;
  reject(error: unknown): void;
}

const runners = new Map<number, TaskRunner>();
/** By database, while it has statements running here. */
const pools = new Map<string, { readonly budget: Budget; users: number }>();

export function cancelled(): ShardwellError {
  return new ShardwellError('cancelled', 'The statement was cancelled');
}

class TaskRunner {
  #intent: Intent = { kind: 'other' };
  #unsent: { readonly request: RpcRequest; readonly waiter: Waiter }[] = [];
  #unanswered: Waiter[] = [];
  /** The main thread's call that has yet to end. */
  #call: Waiter<Step> | undefined;
  #ending: { readonly outcome: Outcome } | { readonly error: unknown } | undefined;
  #isStopped = false;

  constructor(
    private readonly id: number,
    private readonly host: Host,
  ) {}

  start({ task, bufferBytes }: Opening, catalog: CatalogData, given: Pace): Promise<Step> {
    // The warm-up's engine shares this thread, and has other limits.
    const database = `${bufferBytes} ${task.view.database}`;
    const pool = pools.get(database) ?? {
      budget: new Budget((FULL_QUERIES_AT_ONCE * bufferBytes) / Math.min(task.workers, FULL_QUERIES_AT_ONCE)),
      users: 0,
    };
    pools.set(database, pool);
    pool.users++;
    const budget = new Budget(bufferBytes, pool.budget);
    const pause = async (): Promise<void> => {
      await given.pause();
      if (this.#isStopped) throw cancelled();
    };
    const intend = (intent: Intent): void => {
      this.#intent = intent;
    };
    void runTask(task, catalog, { rpc: this.#rpc, intend, pace: { ...given, pause }, budget, host: this.host })
      .then(
        (outcome) => ({ outcome }),
        (error: unknown) => ({ error }),
      )
      .then((ending) => {
        budget.release();
        if (--pool.users === 0) pools.delete(database);
        this.#ending = ending;
        this.#endCall();
      });
    return this.resume([]);
  }

  resume(answers: readonly RpcReply[]): Promise<Step> {
    for (const [place, waiter] of this.#unanswered.splice(0).entries()) {
      const answer = answers[place];
      if ('failure' in answer) waiter.reject(fromFailure(answer.failure));
      else waiter.resolve(answer.value);
    }
    return new Promise((resolve, reject) => {
      this.#call = { resolve, reject };
      if (this.#ending !== undefined || this.#unsent.length > 0) this.#endCallSoon();
    });
  }

  stop(): void {
    this.#isStopped = true;
    runners.delete(this.id);
    for (const waiter of [...this.#unanswered.splice(0), ...this.#unsent.splice(0).map((asked) => asked.waiter)]) {
      waiter.reject(cancelled());
    }
    this.#call?.reject(cancelled());
  }

  readonly #rpc: Rpc = (name, argument) =>
    new Promise((resolve, reject) => {
      const waiter: Waiter = { resolve, reject };
      if (this.#isStopped) reject(cancelled());
      else if (this.#unsent.push({ request: { name, argument }, waiter }) === 1) this.#endCallSoon();
    });

  /** Requests that are asked in one turn travel together. */
  #endCallSoon(): void {
    this.host.clock.defer(() => this.#endCall());
  }

  #endCall(): void {
    const [call, ending, intent] = [this.#call, this.#ending, this.#intent];
    if (call === undefined || (ending === undefined && this.#unsent.length === 0)) return;
    this.#call = undefined;
    if (ending === undefined) {
      const asked = this.#unsent.splice(0);
      this.#unanswered = asked.map(({ waiter }) => waiter);
      call.resolve({ kind: 'requests', intent, requests: asked.map(({ request }) => request) });
      return;
    }
    runners.delete(this.id);
    if ('error' in ending) call.reject(ending.error);
    else call.resolve({ ...ending.outcome, intent });
  }
}

/** Gives nothing if it lacks the catalog. */
export const startTask: Job<Opening, Step | undefined> = {
  name: 'startTask',
  async run(opening, pace, host) {
    const catalog = patchedCatalog(opening.catalog);
    if (catalog === undefined) return undefined;
    const runner = new TaskRunner(opening.id, host);
    runners.set(opening.id, runner);
    return runner.start(opening, catalog, pace);
  },
};

export const resumeTask: Job<{ id: number; answers: readonly RpcReply[] }, Step> = {
  name: 'resumeTask',
  run({ id, answers }) {
    const runner = runners.get(id);
    assert(runner !== undefined, 'a task that has ended is not resumed');
    return runner.resume(answers);
  },
};

export const stopTask: Job<number, void> = {
  name: 'stopTask',
  run: async (id) => runners.get(id)?.stop(),
};

export const SQL_JOBS: readonly AnyJob[] = [startTask, resumeTask, stopTask];
