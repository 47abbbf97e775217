/** Kills the real server again and again, under load and in recovery. The writers' models and `check` judge it. */
import assert from 'node:assert/strict';
import { readdirSync, watch } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from '../support/client.js';
import { Random, range } from '../support/random.js';
import { LedgerWriter, OBJECTS, SCHEMA } from './ledger-writer.js';
import { ServerProcess } from './server-process.js';
import { Tally } from './tally.js';

const WRITERS = 8;
const TENANT = 'bank';
/** `check` is a process of its own, and costs nearly as much as a start. The models judge every recovery. */
const KILLS_PER_CHECK = 3;
const MAX_WAIT_MS = 30_000;

export class KillCampaign {
  readonly tally = new Tally();
  readonly #random: Random;
  readonly #writers: LedgerWriter[];

  /** The SHARDWELL_ variables of `environment` reach the server, except those that say where it listens and writes. */
  constructor(
    private readonly folder: string,
    seed: number,
    private readonly environment: object,
  ) {
    this.#random = new Random(seed);
    this.#writers = range(WRITERS).map((id) => new LedgerWriter(id, new Random(seed * WRITERS + id), this.tally));
  }

  async run(kills: number) {
    for (const round of range(kills)) {
      if (round % 4 === 2) await this.#withServer((server) => this.#killInRecovery(server));
      else await this.#withServer((server) => this.#killUnderLoad(server, round % 16 === 1));
      if (round % KILLS_PER_CHECK === 1) await this.#check();
    }
    await this.#withServer((server) => this.#judge(server));
    await this.#check();
  }

  async #check() {
    const check = new ServerProcess(this.folder, 'check', this.#settings());
    assert.equal((await check.ended)[0], 0, check.output);
    this.tally.add('checks');
  }

  #settings() {
    const defaults = {
      WARM_UP: 0,
      HISTORY_RETAIN: 0,
      WORKERS: this.#random.pick([1, 1, 2, 2, 3]),
      CACHE_MB: this.#random.pick([1, 64]),
    };
    const fixed = { BIND: '127.0.0.1', PORT: 0, DB_ROOT: join(this.folder, 'db'), LOG_DIR: join(this.folder, 'logs') };
    return { ...variablesOf(defaults), ...this.environment, ...variablesOf(fixed) };
  }

  async #withServer(use: (server: ServerProcess) => Promise<unknown>) {
    const server = new ServerProcess(this.folder, 'server', this.#settings());
    try {
      await use(server);
    } finally {
      await server.kill();
    }
    assert.doesNotMatch(server.output, /ERROR|rebuilding/);
    this.tally.add('compactions', server.output.split('compacted').length - 1);
  }

  /** Returns a function that connects. */
  async #judge(server: ServerProcess) {
    const port = await server.port();
    assert(port !== undefined, `the server did not start: ${server.output}`);
    const connect = () => Client.connect(port, { dir: TENANT });
    const client = await connect();
    for (const object of OBJECTS) await client.run('create-object', { object, ...SCHEMA, if_not_exists: true });
    await Promise.all(this.#writers.map((writer) => writer.expectNothingLost(client)));
    return connect;
  }

  async #killUnderLoad(server: ServerProcess, awaitsCompaction: boolean) {
    const connect = await this.#judge(server);
    const clients = await Promise.all(this.#writers.map(connect));
    const writing = Promise.all(this.#writers.map((writer, index) => writer.writeUntilCutOff(clients[index])));
    // Compaction and its checkpoint start a second after the server does.
    if (awaitsCompaction) await Promise.race([writing, untilLogged(server, 'compacted')]);
    await Promise.race([writing, sleep(awaitsCompaction ? this.#random.below(1100) : 40 + this.#random.below(200))]);
    await this.#kill(server, 'under load');
    await writing;
  }

  /** A recovery is too short to hit by the clock, so the kill follows its first change to one of the folders. */
  async #killInRecovery(server: ServerProcess) {
    const [root, object] = [join(this.folder, 'db'), join(this.folder, 'db', TENANT, OBJECTS[0])];
    const folders = [
      join(root, '.journal'),
      join(root, TENANT),
      ...readdirSync(object).map((name) => join(object, name)),
    ];
    const watcher = watch(this.#random.pick(folders), () => void server.kill());
    try {
      await this.#kill(server, (await server.port()) === undefined ? 'during recovery' : 'right after recovery');
    } finally {
      watcher.close();
    }
  }

  async #kill(server: ServerProcess, when: string) {
    assert(await server.kill(), `the server ended by itself: ${server.output}`);
    for (const name of ['kills', `kills ${when}`]) this.tally.add(name);
  }
}

function variablesOf(settings: object) {
  return Object.fromEntries(Object.entries(settings).map(([name, value]) => [`SHARDWELL_${name}`, String(value)]));
}

async function untilLogged(server: ServerProcess, text: string) {
  for (const deadlineMs = Date.now() + MAX_WAIT_MS; !server.output.includes(text); await sleep(10)) {
    assert(Date.now() < deadlineMs, `the server never logged "${text}"`);
  }
}
