/**
 * A worker's end of a running task. The main thread calls, and the worker only answers; so each call ends with the
 * task's next step, such as its questions, and the next call brings their answers.
 */

import type { AnyJob, Job } from '../../engine/job.js';
import { Budget, FULL_QUERIES_AT_ONCE } from '../../query/budget.js';
import type { Host } from '../../storage/host.js';
import type { Pace } from '../../storage/pacer.js';
import { assert, type Failure, fromFailure, ShardwellError } from '../../values/errors.js';
import type { CatalogData } from '../catalog.js';
import type { Ask, Intent, Question } from '../questions.js';
import { type CatalogPatch, patchedCatalog } from './catalogs.js';
import { type Outcome, runTask, type Task } from './task.js';

export type Step = { readonly intent: Intent } & (
  | Outcome
  | { readonly kind: 'ask'; readonly questions: readonly Question[] }
);
export type Answer = { readonly value: unknown } | { readonly failure: Failure };

export interface Opening {
  readonly id: number;
  readonly task: Task;
  readonly catalog: CatalogPatch;
  readonly bufferBytes: number;
}

/** The main thread answers by the same table of questions, which is what vouches for a value's type. */
interface Waiter<Value = unknown> {
  resolve(value: Value): void;
  reject(error: unknown): void;
}

const dialogues = new Map<number, Dialogue>();
/** By database, while it has statements running here. */
const pools = new Map<string, { readonly budget: Budget; users: number }>();

export function cancelled(): ShardwellError {
  return new ShardwellError('cancelled', 'The statement was cancelled');
}

class Dialogue {
  #intent: Intent = { kind: 'other' };
  #unsent: { readonly question: Question; readonly waiter: Waiter }[] = [];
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
    void runTask(task, catalog, { ask: this.#ask, intend, pace: { ...given, pause }, budget, host: this.host })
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

  resume(answers: readonly Answer[]): Promise<Step> {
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
    dialogues.delete(this.id);
    for (const waiter of [...this.#unanswered.splice(0), ...this.#unsent.splice(0).map((asked) => asked.waiter)]) {
      waiter.reject(cancelled());
    }
    this.#call?.reject(cancelled());
  }

  readonly #ask: Ask = (name, argument) =>
    new Promise((resolve, reject) => {
      const waiter: Waiter = { resolve, reject };
      if (this.#isStopped) reject(cancelled());
      else if (this.#unsent.push({ question: { name, argument }, waiter }) === 1) this.#endCallSoon();
    });

  /** Questions that are asked in one turn travel together. */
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
      call.resolve({ kind: 'ask', intent, questions: asked.map(({ question }) => question) });
      return;
    }
    dialogues.delete(this.id);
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
    const dialogue = new Dialogue(opening.id, host);
    dialogues.set(opening.id, dialogue);
    return dialogue.start(opening, catalog, pace);
  },
};

export const resumeTask: Job<{ id: number; answers: readonly Answer[] }, Step> = {
  name: 'resumeTask',
  run({ id, answers }) {
    const dialogue = dialogues.get(id);
    assert(dialogue !== undefined, 'a task that has ended is not resumed');
    return dialogue.resume(answers);
  },
};

export const stopTask: Job<number, void> = {
  name: 'stopTask',
  run: async (id) => dialogues.get(id)?.stop(),
};

export const SQL_JOBS: readonly AnyJob[] = [startTask, resumeTask, stopTask];
