/** The real engine and protocol on one thread, with every delivery, sync and pause ordered by a seed. */

import { setImmediate as microtasksDone } from 'node:timers/promises';
import { Access, OWN_PROCESS } from '../../dist/access/access.js';
import { ByteWriter } from '../../dist/base/bytes.js';
import { Semaphore } from '../../dist/base/mutex.js';
import { Supervisor } from '../../dist/engine/supervisor.js';
import { ShardWorker } from '../../dist/engine/worker/worker.js';
import { Conversation } from '../../dist/frontends/json/conversation.js';
import { Dispatcher } from '../../dist/frontends/json/dispatcher.js';
import { FRONTEND_JOBS } from '../../dist/frontends/json/jobs.js';
import { isPrintable } from '../../dist/frontends/json/reply.js';
import { Activity } from '../../dist/session/activity.js';
import { checkRoot } from '../../dist/storage/check/check-root.js';
import { withEncryption } from '../../dist/storage/encryption/encrypted-disk.js';
import { keyringPath, wrap, writeKeyring } from '../../dist/storage/encryption/keyring.js';
import { findJournal, readJournal } from '../../dist/storage/journal/journal-format.js';
import { journalFolder } from '../../dist/storage/paths.js';
import type { Random } from '../support/random.js';
import { engineOptions, ROOT } from './configuration.js';
import type { FaultyDisk } from './faulty-disk.js';

const MAX_EVENTS = 3_000_000;

/** What `until` throws once the process has ended. */
export class Halted extends Error {}

export class Simulation {
  readonly log: string[] = [];
  /** For each worker ever started: kills it, and tells whether it was alive. */
  readonly killers: (() => boolean)[] = [];
  readonly options;
  /** The wall clock at the start. */
  epochMs = 1_800_000_000_000;
  #isHalted = false;
  #ready: (() => void)[] = [];
  #timers = new Set<{ at: number; action: () => void }>();
  #time = 0;
  #supervisor;
  #dispatcher;

  constructor(
    readonly disk: FaultyDisk,
    private readonly random: Random,
    overrides = {},
  ) {
    this.options = engineOptions(random, overrides);
  }

  get nowMs() {
    return this.epochMs + this.#time;
  }

  get isHalted() {
    return this.#isHalted;
  }

  get takesWrites() {
    return this.#supervisor.runningEngine?.takesWrites === true;
  }

  async start() {
    const plainHost = this.#host((level, message) => level !== 'audit' && this.log.push(`${level}: ${message}`));
    const { keys } = this.options;
    if (keys !== undefined && !plainHost.disk.exists(keyringPath(ROOT))) {
      await this.until(writeKeyring(plainHost.disk, ROOT, wrap(keys.data, keys.secret)));
    }
    const host = withEncryption(plainHost, ROOT, keys);
    const access = new Access(plainHost, { root: ROOT, trustLoopback: true, reservedNames: [] });
    this.#supervisor = await this.until(
      Supervisor.open(this.options, host, (setup, listener) => this.#spawn(setup, listener), access),
    );
    this.#dispatcher = new Dispatcher(
      this.#supervisor,
      {
        access,
        limits: { globalLimit: 100_000, timeoutMs: 0, transactions: { idleMs: 0, durationMs: 0 } },
        copies: new Semaphore(1),
        activity: new Activity(host.clock, 0, host.log),
      },
      host.log,
    );
    return this;
  }

  stop() {
    return this.until(this.#supervisor.close());
  }

  /** Ends the process: no further event runs, and no further reply arrives. */
  halt() {
    this.#isHalted = true;
  }

  /** Returns a function that sends a request on a connection of its own, and promises the parsed reply. */
  connect(defaults = {}) {
    const [lines, waiting] = [[], []];
    const feed = () => {
      while (lines.length > 0 && conversation.isReady) conversation.take(lines.shift());
    };
    const conversation = new Conversation(this.#dispatcher, OWN_PROCESS, {
      onReply: (reply) => this.#isHalted || waiting.shift()(JSON.parse(textOf(reply))),
      onProgress: () => queueMicrotask(feed),
    });
    return (mode: string, parameters = {}) =>
      new Promise((resolve) => {
        const bytes = Buffer.from(JSON.stringify({ mode, ...defaults, ...parameters }));
        lines.push({ bytes, start: 0, end: bytes.length });
        waiting.push(resolve);
        feed();
      });
  }

  sleep(delayMs: number) {
    return new Promise<void>((action) => this.#timers.add({ at: this.#time + delayMs, action }));
  }

  /** Runs events until the promise settles. */
  async until<Result>(promise: Promise<Result>) {
    let settled = false;
    const note = () => {
      settled = true;
    };
    promise.then(note, note);
    await microtasksDone();
    for (let events = 0; !settled && !this.#isHalted; events++) {
      if (events === MAX_EVENTS) throw new Error('the simulation makes no progress');
      this.#runOneEvent();
      await microtasksDone();
    }
    if (this.#isHalted) throw new Halted();
    return promise;
  }

  defects() {
    return checkRoot(this.#quietHost(), ROOT).defects;
  }

  /** The number of the journal's last readable frame. It throws if the journal is damaged. */
  lastFrame() {
    const { disk } = this.#quietHost();
    const onDamage = (damage) => {
      throw damage;
    };
    const frames = readJournal(disk, journalFolder(ROOT), findJournal(disk, ROOT), { onDamage, onTornTail() {} });
    for (let next = frames.next(); ; next = frames.next()) if (next.done) return next.value - 1;
  }

  #runOneEvent() {
    const timers = [...this.#timers].sort((left, right) => left.at - right.at);
    if (this.#ready.length === 0 && timers.length === 0) throw new Error('the simulation is stuck');
    this.#time = this.#ready.length === 0 ? Math.max(this.#time, timers[0].at) : this.#time + 1;
    for (const timer of timers.filter(({ at }) => at <= this.#time)) {
      this.#ready.push(() => this.#timers.delete(timer) && timer.action());
      timer.at = Number.POSITIVE_INFINITY;
    }
    this.#ready.splice(this.random.below(this.#ready.length), 1)[0]();
  }

  #quietHost() {
    return withEncryption(
      this.#host(() => {}),
      ROOT,
      this.options.keys,
    );
  }

  #host(log, isAlive = () => true) {
    const later = (action: () => void) => void this.#ready.push(() => isAlive() && action());
    let busyMs = 0;
    return {
      log,
      disk: this.disk.connect(later, isAlive),
      randomBytes: (count: number) => this.random.bytes(count),
      clock: {
        now: () => this.nowMs,
        // Work takes a random time, so that it pauses at every kind of place.
        elapsed: () => {
          busyMs += this.random.pick([0, 0, 1, 4]);
          return this.#time + busyMs;
        },
        defer: later,
        after: (delayMs: number, action: () => void) => {
          const timer = { at: this.#time + delayMs, action };
          this.#timers.add(timer);
          return () => this.#timers.delete(timer);
        },
      },
    };
  }

  #spawn(setup, listener) {
    let alive = true;
    /** Messages keep their order within a channel, and nothing more. */
    const channel = (receive) => {
      const queue = [];
      return (message, transfer) => {
        queue.push(structuredClone(message, { transfer }));
        this.#ready.push(() => alive && receive(queue.shift()));
      };
    };
    const makeHost = (log) => this.#host(log, () => alive);
    const worker = new ShardWorker(
      setup,
      makeHost,
      FRONTEND_JOBS,
      channel((notices) => listener.onNotices(notices)),
    );
    this.killers.push(() => {
      if (!alive) return false;
      this.#ready.push(() => listener.onExit(new Error('killed')));
      alive = false;
      return true;
    });
    return {
      send: channel((calls) => worker.receive(calls)),
      async terminate() {
        alive = false;
      },
    };
  }
}

function textOf(reply) {
  if (!isPrintable(reply)) return reply.toString();
  const out = new ByteWriter();
  reply.print(out);
  return out.view().toString();
}
