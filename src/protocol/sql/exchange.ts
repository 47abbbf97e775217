/** The main thread's end of a task that runs on a worker. */

import { transferable } from '../../engine/messages.js';
import type { WorkerLink } from '../../engine/worker-link.js';
import type { Answerers, Question, QuestionName, Questions } from '../../sql/questions.js';
import { patchBetween } from '../../sql/statement/catalogs.js';
import { type Answer, cancelled, resumeTask, type Step, startTask, stopTask } from '../../sql/statement/dialogue.js';
import type { Outcome, Task } from '../../sql/statement/task.js';
import { unsupported } from '../../sql/text/errors.js';
import { assert, toFailure } from '../../values/errors.js';
import type { Context } from '../context.js';
import type { CatalogCopy } from './catalog-copy.js';

let lastId = 0;

/** A task that has been started. */
export interface Exchanging {
  /** Answers its questions, from `first` on, until it ends. No read or write of it is under way by then. */
  finish(first: Step, answerers: Partial<Answerers<Questions>>): Promise<Outcome>;
  /** Harmless once it has ended. */
  stop(): void;
}

export function answererOf<Name extends QuestionName>(
  answerers: Partial<Answerers<Questions>>,
  name: Name,
): Answerers<Questions>[Name] {
  const answer: Answerers<Questions>[Name] | undefined = answerers[name];
  if (name === 'lockRows' && answer === undefined) throw unsupported('FOR UPDATE in this statement');
  assert(answer !== undefined, 'a task asks only what its intent allows');
  return answer;
}

export class Exchange implements Exchanging {
  readonly #id = ++lastId;
  readonly #link: WorkerLink;
  #isOver = false;

  constructor(
    private readonly call: Context,
    private readonly task: Task,
    private readonly catalog: CatalogCopy,
  ) {
    this.#link = call.engine.idlestLink();
  }

  async start(timeoutMs: number): Promise<Step> {
    const { data, lastSent } = this.catalog;
    const opening = { id: this.#id, task: this.task, bufferBytes: this.call.engine.options.queryBufferBytes };
    for (const base of [lastSent.get(this.#link), undefined]) {
      if (this.#isOver) throw cancelled();
      const catalog = patchBetween(base, data);
      lastSent.set(this.#link, data);
      const step = await this.#link.runJob(startTask, { ...opening, catalog }, this.task.view.database, timeoutMs);
      if (step !== undefined) return this.#noted(step);
    }
    assert(false, 'a worker that is sent the catalog has it');
  }

  async finish(first: Step, answerers: Partial<Answerers<Questions>>): Promise<Outcome> {
    let step = first;
    while (step.kind === 'ask') {
      const answers = await Promise.all(step.questions.map((question) => this.#answer(question, answerers)));
      if (this.#isOver) throw cancelled();
      const pages = answers.flatMap((answer) => ('value' in answer && Array.isArray(answer.value) ? answer.value : []));
      const [input, transfer] = [{ id: this.#id, answers }, pages.flatMap((page) => transferable(page))];
      step = this.#noted(await this.#link.runJob(resumeTask, input, this.task.view.database, 0, transfer));
    }
    return step;
  }

  stop(): void {
    if (this.#isOver) return;
    this.#isOver = true;
    // A worker that cannot be told has lost the task anyway.
    this.#link.runJob(stopTask, this.#id, this.task.view.database, 0).catch(() => {});
  }

  #noted(step: Step): Step {
    this.#isOver ||= step.kind !== 'ask';
    return step;
  }

  async #answer<Name extends QuestionName>(
    { name, argument }: Question<Name>,
    answerers: Partial<Answerers<Questions>>,
  ): Promise<Answer> {
    try {
      return { value: await answererOf(answerers, name)(argument) };
    } catch (error) {
      const failure = toFailure(error);
      if (failure.code === 'internal_error' && error instanceof Error) {
        this.call.engine.host.log('error', String(error.stack));
      }
      return { failure };
    }
  }
}
