/**
 * Serves made-up requests while no real ones come, until the runtime has optimised the common paths. Otherwise the
 * first thousands of each kind are served several times slower. They go to a second engine, whose workers are guests on the
 * threads of the first and whose disk is in memory; so they touch no file, cache, log or figure of the server's.
 */

import { once } from 'node:events';
import { type Duplex, duplexPair } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { Access, OWN_PROCESS } from '../../access/access.js';
import { toFailure } from '../../base/errors.js';
import type { Engine } from '../../engine/engine.js';
import { Supervisor } from '../../engine/supervisor.js';
import { BufferMeter } from '../../frontends/buffer-meter.js';
import { Dispatcher } from '../../frontends/json/dispatcher.js';
import { LineBuffers } from '../../frontends/partial-line.js';
import { Activity } from '../../session/activity.js';
import type { Services } from '../../session/context.js';
import { scratchDisk, scratchMemory } from '../../storage/disk/scratch-disk.js';
import { type Host, nodeHost } from '../../storage/host.js';
import { Connection } from '../ports/connection.js';
import { practice, rehearsal, SCRIPT_DIR, type Script } from './script.js';

/** A process that is stopped again at once is not worth the work. */
const DELAY_MS = 200;
/** The server counts as idle once no request has come for this long. */
const IDLE_MS = 50;
/** A server that has been too busy for this long has warmed up by itself. */
const GIVE_UP_MS = 300_000;
/** A little less than the data takes, so that some is read from the disk. */
const CACHE_BYTES = 4 * 2 ** 20;
const BUFFER_BYTES = 16 * 2 ** 20;
/** Each costs a second or two of compiling. Any others warm up by themselves. */
const MAX_WORKERS = 4;
const MAX_LINE_BYTES = 2 ** 20;

export class WarmUp {
  readonly #ending = new AbortController();
  readonly #done: Promise<void>;
  #seenRequests = 0;

  constructor(
    private readonly engine: Engine,
    private readonly services: Services,
  ) {
    this.#done = this.#run().catch((error) => {
      if (!this.#ending.signal.aborted) engine.host.log('warn', `the warm-up failed: ${toFailure(error).message}`);
    });
  }

  end(): Promise<void> {
    this.#ending.abort();
    return this.#done;
  }

  async #run(): Promise<void> {
    await sleep(DELAY_MS, undefined, { signal: this.#ending.signal });
    if ((await this.#play(rehearsal())) && (await this.#play(practice()))) this.engine.host.log('debug', 'warmed up');
  }

  /** On an engine of its own. Returns false if it has given up. */
  async #play(script: Script): Promise<boolean> {
    const memory = scratchMemory();
    const host = nodeHost(() => {}, scratchDisk(memory));
    const access = new Access(host, { root: '', trustLoopback: true, reservedNames: [] });
    const supervisor = await openGuest(this.engine, host, memory, access);
    const stream = connect(supervisor, host, { ...this.services, access });
    try {
      for (const requests of script) {
        if (!(await this.#whenIdle())) return false;
        await exchange(stream, requests);
      }
      return true;
    } finally {
      stream.destroy();
      await supervisor.close();
    }
  }

  async #whenIdle(): Promise<boolean> {
    const { activity } = this.services;
    const { signal } = this.#ending;
    signal.throwIfAborted();
    while (activity.recorded !== this.#seenRequests || activity.running > activity.waits.size) {
      if (activity.uptimeMs > GIVE_UP_MS) return false;
      this.#seenRequests = activity.recorded;
      await sleep(IDLE_MS, undefined, { signal });
    }
    return true;
  }
}

function openGuest(
  { options, links }: Engine,
  host: Host,
  memory: SharedArrayBuffer,
  access: Access,
): Promise<Supervisor> {
  const changed = {
    workers: Math.min(options.workers, MAX_WORKERS),
    cacheBytes: CACHE_BYTES,
    queryBufferBytes: BUFFER_BYTES,
    keys: undefined,
    // A compaction or a checkpoint would need room on that disk.
    tuning: { ...options.tuning, maintenanceIntervalMs: 2 * GIVE_UP_MS },
  };
  return Supervisor.open(
    { ...options, ...changed },
    host,
    (setup, listener) => links[setup.index].addGuest(setup, listener, memory),
    access,
  );
}

function connect(supervisor: Supervisor, host: Host, real: Services): Duplex {
  const services = {
    ...real,
    limits: { ...real.limits, timeoutMs: real.limits.timeoutMs && GIVE_UP_MS },
    activity: new Activity(host.clock, 0, host.log),
  };
  const buffers = new LineBuffers(MAX_LINE_BYTES, new BufferMeter(BUFFER_BYTES));
  const [near, far] = duplexPair();
  near.on('close', () => far.destroy());
  far.on('close', () => near.destroy(new Error('its connection has closed')));
  new Connection(far, OWN_PROCESS, new Dispatcher(supervisor, services, host.log), buffers);
  return near.on('error', () => {});
}

async function exchange(stream: Duplex, requests: readonly object[]): Promise<void> {
  const lines = requests.map(
    (request) => `${JSON.stringify({ mode: '', dir: SCRIPT_DIR, object: undefined, ...request })}\n`,
  );
  stream.write(lines.join(''));
  for (let left = lines.length; left > 0; ) {
    const replies: Buffer = stream.read() ?? (await once(stream, 'readable').then(() => Buffer.of()));
    const failure = replies.indexOf('{"error"');
    if (failure >= 0) throw new Error(replies.toString('utf8', failure).split('\n', 1)[0]);
    for (let at = replies.indexOf(0); at >= 0; at = replies.indexOf(0, at + 1)) left--;
  }
  // Replies from the cache come with no turn of the event loop, in which a real request could arrive.
  await new Promise(setImmediate);
}
