/** The main thread's end of one worker. Calls made in one turn of the event loop travel in one message. */

import { assert, fromFailure, type ShardwellError } from '../../base/errors.js';
import { FrameTable } from '../../storage/cache/frame-table.js';
import type { Clock } from '../../storage/host.js';
import { ConditionSlots } from '../commit/condition-slots.js';
import type { Job } from './job.js';
import type {
  Argument,
  Call,
  CallName,
  Notice,
  Result,
  SpawnWorker,
  WorkerListener,
  WorkerSetup,
  WorkerThread,
} from './messages.js';

/** The worker's handlers are typed by the same table of calls, which is what vouches for a result's type. */
interface Waiter {
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/**
 * Gathers work for one call. It is closed, and makes its call, before any other call is made, which keeps the order.
 */
export interface OpenBatch {
  /** Whether it would rather go on gathering than leave with the next message. */
  readonly lingers: boolean;
  close(): void;
}

export type Event = Exclude<Notice, { kind: 'result' | 'error' }>;

export interface LinkListener {
  onEvent(link: WorkerLink, event: Event): void;
  onExit(reason: unknown): void;
}

export class WorkerLink {
  /** The worker's cache, once it has started. */
  frames: FrameTable | undefined;
  /** Jobs that it is running. */
  jobs = 0;
  readonly conditions = new ConditionSlots();
  #openBatch: OpenBatch | undefined;
  readonly #thread: WorkerThread;
  readonly #waiters = new Map<number, Waiter>();
  #outbox: Call[] = [];
  #transfer: ArrayBuffer[] = [];
  #nextId = 1;
  #flushScheduled = false;
  #closed: ShardwellError | undefined;

  constructor(
    spawn: SpawnWorker,
    setup: WorkerSetup,
    private readonly clock: Clock,
    private readonly listener: LinkListener,
  ) {
    this.#thread = spawn(setup, {
      onNotices: (notices) => this.#receive(notices),
      onExit: (reason) => this.#lose(reason),
    });
  }

  async start(): Promise<void> {
    this.frames = new FrameTable(await this.call('start', undefined));
  }

  addGuest(setup: WorkerSetup, listener: WorkerListener, disk: SharedArrayBuffer): WorkerThread {
    if (this.#closed !== undefined) throw this.#closed;
    assert(this.#thread.addGuest !== undefined, 'the worker has a thread of its own');
    return this.#thread.addGuest(setup, listener, disk);
  }

  get openBatch(): OpenBatch | undefined {
    return this.#openBatch;
  }

  open(batch: OpenBatch): void {
    this.closeBatch();
    this.#openBatch = batch;
    this.flushSoon();
  }

  closeBatch(): void {
    const batch = this.#openBatch;
    this.#openBatch = undefined;
    batch?.close();
  }

  call<Name extends CallName>(
    name: Name,
    argument: Argument<Name>,
    transfer: ArrayBuffer[] = [],
  ): Promise<Result<Name>> {
    return this.#send({ id: this.#nextId++, name, argument }, transfer);
  }

  async runJob<Input, Output>(
    { name }: Job<Input, Output>,
    input: Input,
    tenant: string,
    timeoutMs: number,
    transfer: ArrayBuffer[] = [],
  ): Promise<Output> {
    this.jobs++;
    try {
      return await this.#send<Output>(
        { id: this.#nextId++, name: 'runJob', argument: { name, tenant, input, timeoutMs } },
        transfer,
      );
    } finally {
      this.jobs--;
    }
  }

  #send<Answer>(call: Call, transfer: ArrayBuffer[]): Promise<Answer> {
    this.closeBatch();
    if (this.#closed !== undefined) return Promise.reject(this.#closed);
    return new Promise<Answer>((resolve, reject) => {
      this.#waiters.set(call.id, { resolve, reject });
      this.#outbox.push(call);
      this.#transfer.push(...transfer);
      this.flushSoon();
    });
  }

  async terminate(reason: ShardwellError): Promise<void> {
    this.#refuseAll(reason);
    await this.#thread.terminate();
  }

  #lose(reason: unknown): void {
    if (this.#closed !== undefined) return;
    this.listener.onExit(reason);
    this.#refuseAll(fromFailure({ code: 'unavailable', message: 'A worker has stopped; the server is recovering' }));
  }

  #refuseAll(reason: ShardwellError): void {
    this.#closed ??= reason;
    for (const waiter of this.#waiters.values()) waiter.reject(reason);
    this.#waiters.clear();
  }

  flushSoon(): void {
    if (this.#flushScheduled) return;
    this.#flushScheduled = true;
    this.clock.defer(() => {
      if (!this.#openBatch?.lingers) this.closeBatch();
      const [calls, transfer] = [this.#outbox, this.#transfer];
      this.#outbox = [];
      this.#transfer = [];
      this.#flushScheduled = false;
      if (this.#closed === undefined && calls.length > 0) this.#post(calls, transfer);
    });
  }

  /** The lost calls may be parts of commits that other workers have, so failing only them would not be enough. */
  #post(calls: Call[], transfer: ArrayBuffer[]): void {
    try {
      this.#thread.send(calls, transfer);
    } catch (error) {
      this.#lose(error);
    }
  }

  #receive(notices: readonly Notice[]): void {
    if (this.#closed !== undefined) return;
    for (const notice of notices) {
      if (notice.kind !== 'result' && notice.kind !== 'error') {
        this.listener.onEvent(this, notice);
        continue;
      }
      const waiter = this.#waiters.get(notice.id);
      this.#waiters.delete(notice.id);
      if (notice.kind === 'result') waiter?.resolve(notice.result);
      else waiter?.reject(fromFailure(notice.failure));
    }
  }
}
