/** Keeps an engine running: when one fails, it is replaced by one recovered from disk, as often as that takes. */

import { ShardwellError, toFailure } from '../base/errors.js';
import { upgradeEncryptedFiles } from '../storage/format1/encrypt-anew.js';
import type { Host } from '../storage/host.js';
import { EngineCounters } from './counters.js';
import { Engine } from './engine.js';
import type { EngineOptions } from './options.js';
import type { AccessStore } from './runtime.js';
import type { SpawnWorker } from './threads/messages.js';

const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 5000;

export class Supervisor {
  /** Set while an attempt at recovery is under way. Requests wait for it, rather than be refused. */
  attempt: Promise<unknown> | undefined;
  readonly counters = new EngineCounters();
  #engine: Engine | undefined;
  #recovery: Promise<void> | undefined;
  #closing = false;
  #wake: (() => void) | undefined;

  static async open(options: EngineOptions, host: Host, spawn: SpawnWorker, access: AccessStore): Promise<Supervisor> {
    await upgradeEncryptedFiles(host, options.root);
    const supervisor = new Supervisor(options, host, spawn, access);
    await supervisor.#openEngine(true);
    access.journalTo(async (change) => supervisor.engine.journalAccess(change));
    if (!supervisor.engine.hasRecovered) supervisor.#recovery = supervisor.#recover();
    return supervisor;
  }

  private constructor(
    private readonly options: EngineOptions,
    private readonly host: Host,
    private readonly spawn: SpawnWorker,
    private readonly access: AccessStore,
  ) {}

  get engine(): Engine {
    if (this.#engine !== undefined) return this.#engine;
    throw new ShardwellError(
      'unavailable',
      'The server could not recover from disk, and keeps trying; its log has the cause',
    );
  }

  /** Nothing, between a failure and a recovery that could not be made yet. */
  get runningEngine(): Engine | undefined {
    return this.#engine;
  }

  async close(): Promise<void> {
    this.#closing = true;
    this.#wake?.();
    await this.#recovery;
    await this.engine.close();
  }

  /** After a failure nothing is deferred: what failed may have been a deferred replay, and must then show here. */
  async #openEngine(mayDefer: boolean): Promise<void> {
    this.#engine = await Engine.open(
      this.options,
      this.host,
      this.spawn,
      this.access,
      this.counters,
      () => {
        if (!this.#closing) this.#recovery = this.#recover();
      },
      mayDefer,
    );
  }

  async #recover(): Promise<void> {
    for (let delayMs = FIRST_RETRY_MS; !this.#closing; delayMs = Math.min(2 * delayMs, LAST_RETRY_MS)) {
      const attempt = this.#replaceEngine();
      this.attempt = attempt;
      const recovered = await attempt;
      if (this.attempt === attempt) this.attempt = undefined;
      if (recovered || this.#closing) return;
      await this.#sleep(delayMs);
    }
  }

  async #replaceEngine(): Promise<boolean> {
    try {
      const failed = this.#engine;
      await failed?.fence();
      this.#engine = undefined;
      await failed?.abandon();
      await this.#openEngine(false);
      if (!this.engine.hasRecovered) return false;
      this.host.log('warn', 'the engine has recovered from disk, and takes writes again');
      return true;
    } catch (error) {
      this.host.log('error', `recovery failed, and will be tried again: ${toFailure(error).message}`);
      return false;
    }
  }

  #sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => {
      const cancel = this.host.clock.after(delayMs, resolve);
      this.#wake = () => {
        cancel();
        resolve();
      };
    });
  }
}
