/** The main thread's end of a task that runs on a worker. */

import { assert, toFailure } from '../../base/errors.js';
import { transferable } from '../../engine/threads/messages.js';
import type { WorkerLink } from '../../engine/threads/worker-link.js';
import type { Handlers, RequestName, Requests, RpcRequest } from '../../sql/rpc.js';
import { patchBetween } from '../../sql/statement/catalogs.js';
import type { Outcome, Task } from '../../sql/statement/task.js';
import {
  cancelled,
  type RpcReply,
  resumeTask,
  type Step,
  startTask,
  stopTask,
} from '../../sql/statement/task-runner.js';
import { unsupported } from '../../sql/text/errors.js';
import type { Context } from '../context.js';
import type { CatalogCopy } from './catalog-copy.js';

let lastId = 0;

/** A task that has been started. */
export interface StartedTask {
  /** Answers its requests, from `first` on, until it ends. No read or write of it is under way by then. */
  finish(first: Step, handlers: Partial<Handlers<Requests>>): Promise<Outcome>;
  /** Harmless once it has ended. */
  stop(): void;
}

export function handlerOf<Name extends RequestName>(
  handlers: Partial<Handlers<Requests>>,
  name: Name,
): Handlers<Requests>[Name] {
  const answer: Handlers<Requests>[Name] | undefined = handlers[name];
  if (name === 'lockRows' && answer === undefined) throw unsupported('FOR UPDATE in this statement');
  assert(answer !== undefined, 'a task asks only what its intent allows');
  return answer;
}

export class RemoteTask implements StartedTask {
  readonly #id = ++lastId;
  readonly #link: WorkerLink;
  #isOver = false;

  constructor(
    private readonly context: Context,
    private readonly task: Task,
    private readonly catalog: CatalogCopy,
  ) {
    this.#link = context.engine.idlestLink();
  }

  async start(timeoutMs: number): Promise<Step> {
    const { data, lastSent } = this.catalog;
    const opening = { id: this.#id, task: this.task, bufferBytes: this.context.engine.options.queryBufferBytes };
    for (const base of [lastSent.get(this.#link), undefined]) {
      if (this.#isOver) throw cancelled();
      const catalog = patchBetween(base, data);
      lastSent.set(this.#link, data);
      const step = await this.#link.runJob(startTask, { ...opening, catalog }, this.task.view.database, timeoutMs);
      if (step !== undefined) return this.#noted(step);
    }
    assert(false, 'a worker that is sent the catalog has it');
  }

  async finish(first: Step, handlers: Partial<Handlers<Requests>>): Promise<Outcome> {
    let step = first;
    while (step.kind === 'requests') {
      const answers = await Promise.all(step.requests.map((request) => this.#answer(request, handlers)));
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
    this.#isOver ||= step.kind !== 'requests';
    return step;
  }

  async #answer<Name extends RequestName>(
    { name, argument }: RpcRequest<Name>,
    handlers: Partial<Handlers<Requests>>,
  ): Promise<RpcReply> {
    try {
      return { value: await handlerOf(handlers, name)(argument) };
    } catch (error) {
      const failure = toFailure(error);
      if (failure.code === 'internal_error' && error instanceof Error) {
        this.context.engine.host.log('error', String(error.stack));
      }
      return { failure };
    }
  }
}
