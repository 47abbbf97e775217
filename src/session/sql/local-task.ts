/** Runs a small statement on the main thread, where its requests are answered without a trip. */

import { Budget } from '../../exec/budget.js';
import type { Handlers, Intent, Requests, Rpc } from '../../sql/rpc.js';
import { shapeOf } from '../../sql/statement/shapes.js';
import { MAX_SMALL_CHARACTERS, MAX_SMALL_PARAMETER_BYTES } from '../../sql/statement/small.js';
import { type Outcome, runTask, type StatementWork, type Task } from '../../sql/statement/task.js';
import { cancelled, type Step } from '../../sql/statement/task-runner.js';
import type { Context } from '../context.js';
import type { CatalogCopy } from './catalog-copy.js';
import { handlerOf, type StartedTask } from './remote-task.js';

const MAX_SMALL_TEXTS = 512;

/** Whether a worker has found that a statement like this one is small. */
export function isKnownSmall({ smallTexts }: CatalogCopy, { text, parameters }: StatementWork): boolean {
  if (text.length > MAX_SMALL_CHARACTERS || (parameters?.length ?? 0) > MAX_SMALL_PARAMETER_BYTES) return false;
  return (
    smallTexts.has(text) ||
    (smallTexts.size > 0 && parameters === undefined && smallTexts.has(shapeOf(text)?.text ?? ''))
  );
}

export function noteSmall({ smallTexts }: CatalogCopy, { smallText }: Intent): void {
  if (smallText === undefined) return;
  if (smallTexts.size === MAX_SMALL_TEXTS) smallTexts.clear();
  smallTexts.add(smallText);
}

/** With other types of values, or other rights, the same text may be planned otherwise. */
const NOT_SMALL = new Error('the statement is not small');

export class LocalTask implements StartedTask {
  #intent: Intent = { kind: 'other' };
  #outcome: Promise<Outcome> | undefined;
  #handlers: Partial<Handlers<Requests>> | undefined;
  /** The requests that were asked before `finish`. */
  readonly #waiting: (() => void)[] = [];
  #isStopped = false;

  constructor(
    private readonly context: Context,
    private readonly task: Task,
    private readonly catalog: CatalogCopy,
  ) {}

  /** Nothing, if the statement is not small after all. */
  start(timeoutMs: number): Promise<Step | undefined> {
    const { engine } = this.context;
    return new Promise((resolve, reject) => {
      const rpc: Rpc = async (name, argument) => {
        if (this.#handlers === undefined && !this.#isStopped) {
          resolve({ kind: 'requests', intent: this.#intent, requests: [] });
          await new Promise<void>((resume) => this.#waiting.push(resume));
        }
        if (this.#isStopped || this.#handlers === undefined) throw cancelled();
        return handlerOf(this.#handlers, name)(argument);
      };
      const intend = (intent: Intent): void => {
        if (intent.smallText === undefined) throw NOT_SMALL;
        this.#intent = intent;
      };
      const [pace, budget] = [
        engine.pace(this.task.view.database, timeoutMs),
        new Budget(engine.options.queryBufferBytes),
      ];
      this.#outcome = runTask(this.task, this.catalog.data, { rpc, intend, pace, budget, host: engine.host });
      this.#outcome.then(
        (outcome) => resolve({ ...outcome, intent: this.#intent }),
        (error) => (error === NOT_SMALL ? resolve(undefined) : reject(error)),
      );
    });
  }

  async finish(first: Step, handlers: Partial<Handlers<Requests>>): Promise<Outcome> {
    if (first.kind !== 'requests') return first;
    this.#handlers = handlers;
    this.#resume();
    return this.#outcome ?? Promise.reject(cancelled());
  }

  stop(): void {
    this.#isStopped = true;
    this.#resume();
  }

  #resume(): void {
    for (const resume of this.#waiting.splice(0)) resume();
  }
}
