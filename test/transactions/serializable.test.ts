/**
 * Clients run random transactions, batches and plain writes at once, through power cuts. Each transaction that writes
 * also stores its id in a second object, so the feed of changes shows whether, and as which commit, it was made.
 */
import { isDeepStrictEqual } from 'node:util';
import { expect, test } from 'vitest';
import { FaultyDisk } from '../simulation/faulty-disk.js';
import { Simulation } from '../simulation/simulation.js';
import { Random, range, SEED } from '../support/random.js';
import { CREATE, ERRORS, READS, randomRequest, SINGLE_WRITES } from './serial-model.js';

const THINGS = { dir: 'north', object: 'things' };
const ROUNDS = Number(process.env.ROUNDS ?? 4);

class Run {
  /** By id: each with its steps, and once it is known its `commit`, or that it `failed`. */
  attempts = new Map();
  plainWrites = [];
  feed = [];
  position = 0;
  #serial = 0;

  constructor(readonly random: Random) {}

  async follow(send, waitMs: number) {
    const page = await send('changes', { after: this.position, limit: 1 + this.random.below(20), wait_ms: waitMs });
    expect(page.error).toBeUndefined();
    this.feed.push(...page.changes);
    this.position = page.next;
    return page.changes.length > 0;
  }

  async work(send) {
    for (;;) {
      await this.random.pick([this.#transaction, this.#transaction, this.#batch, this.#plainWrite]).call(this, send);
    }
  }

  #begin(writes: boolean) {
    const attempt = { id: `t${++this.#serial}`, writes, steps: [] };
    this.attempts.set(attempt.id, attempt);
    return attempt;
  }

  #end(attempt, reply, allowedErrors) {
    if (reply.error !== undefined) expect(allowedErrors).toContain(reply.code);
    Object.assign(attempt, { commit: reply.commit, failed: reply.code });
  }

  async #plainWrite(send) {
    const { mode, parameters } = randomRequest(this.random, ++this.#serial, SINGLE_WRITES);
    const { status } = await send(mode, parameters);
    if (mode !== 'delete' && status !== undefined) this.plainWrites.push(parameters.value.serial);
  }

  async #batch(send) {
    const attempt = this.#begin(true);
    const kinds = this.random.pick([['increment', 'increment', 'delete'], undefined]);
    attempt.steps = range(1 + this.random.below(3)).map(() => ({
      request: randomRequest(this.random, ++this.#serial, kinds),
    }));
    const ops = attempt.steps.map(({ request }) => ({ mode: request.mode, ...request.parameters }));
    const reply = await send('batch', { ops: [...ops, { mode: 'insert', object: 'log', key: attempt.id, value: {} }] });
    for (const [place, step] of attempt.steps.entries()) step.reply = reply.results?.[place];
    this.#end(attempt, reply, ERRORS);
  }

  async #transaction(send) {
    const { random } = this;
    const attempt = this.#begin(random.chance(0.8));
    const pending = [send('begin'), attempt.writes && send('insert', { object: 'log', key: attempt.id, value: {} })];
    for (const _ of range(1 + random.below(4))) {
      const request = randomRequest(random, ++this.#serial, attempt.writes ? undefined : READS);
      const step = { request, isUndone: random.chance(0.15) };
      attempt.steps.push(step);
      const name = `s${this.#serial}`;
      pending.push(send('savepoint', { name }));
      pending.push(send(request.mode, request.parameters).then((reply) => Object.assign(step, { reply })));
      if (random.chance(0.7)) {
        await pending.at(-1);
        step.isUndone ||= step.reply.error !== undefined;
      }
      if (step.isUndone) pending.push(send('rollback', { to: name }));
    }
    if (random.chance(0.05)) {
      await send('rollback');
      attempt.failed = 'rolled back';
    } else
      this.#end(attempt, await send('commit'), attempt.writes ? ['transaction_conflict', 'transaction_aborted'] : []);
  }

  /** Replays the commits one by one. Returns the model after each. */
  replay(where: string) {
    const states = new Map([[0, new Map()]]);
    const made = new Set();
    let model = new Map();
    for (const commit of new Set(this.feed.map((change) => change.commit))) {
      const changes = this.feed.filter((change) => change.commit === commit);
      const copy = new Map(model);
      for (const { key, value } of changes.filter(({ object }) => object === 'things')) {
        value === null ? copy.delete(key) : copy.set(key, value);
      }
      const attempt = this.attempts.get(changes.find(({ object }) => object === 'log')?.key);
      if (attempt !== undefined) {
        made.add(attempt);
        expect([attempt.failed, attempt.commit ?? commit], `${where}, ${attempt.id}`).toEqual([undefined, commit]);
        expect(replaySteps(attempt, model, where), `${where}, state after ${attempt.id}`).toEqual(copy);
      } else expect(changes).toHaveLength(1);
      model = copy;
      states.set(commit, model);
    }
    for (const attempt of [...this.attempts.values()].filter(({ commit }) => commit !== undefined)) {
      if (attempt.writes) expect(made.has(attempt), `${where}, ${attempt.id} was acknowledged`).toBe(true);
      else replaySteps(attempt, stateAt(states, attempt.commit), where);
    }
    expect(this.plainWrites.filter((serial) => !this.feed.some(({ value }) => value?.serial === serial))).toEqual([]);
    return states;
  }
}

const stateAt = (states, commit: number) => states.get([...states.keys()].findLast((number) => number <= commit));

function replaySteps({ id, steps }, before, where: string) {
  const model = new Map(before);
  for (const { request, reply, isUndone } of steps) {
    const expected = request.run(isUndone ? new Map(model) : model);
    if (reply === undefined || isDeepStrictEqual(request.shown(reply), expected)) continue;
    expect(reply, `${where}, ${id}: ${request.mode} ${JSON.stringify(request.parameters)}`).toEqual(expected);
  }
  return model;
}

async function runThroughPowerCuts(seed: number, totals) {
  const random = new Random(seed);
  const run = new Run(random);
  const options = { historyRetainMs: 2500 };
  let disk = new FaultyDisk();
  let simulation = await new Simulation(disk, random, options).start();
  await simulation.until(simulation.connect(THINGS)('create-object', CREATE));
  await simulation.until(simulation.connect(THINGS)('create-object', { object: 'log', fields: ['n:int'] }));
  for (const _ of range(4)) {
    const [follower, clients] = [
      simulation.connect({ dir: 'north' }),
      range(2 + random.below(4)).map(() => simulation.connect(THINGS)),
    ];
    const following = (async () => {
      for (;;) await run.follow(follower, 1000);
    })();
    await simulation.until(
      Promise.race([following, ...clients.map((send) => run.work(send)), simulation.sleep(500 + random.below(5000))]),
    );
    expect(simulation.log.filter((line) => line.startsWith('error'))).toEqual([]);
    totals.compactions += simulation.log.filter((line) => line.includes('compacted')).length;
    disk = disk.afterPowerCut(random);
    simulation = await new Simulation(disk, random, options).start();
    while (await simulation.until(run.follow(simulation.connect({ dir: 'north' }), 0)));
  }
  const states = run.replay(`seed ${seed}`);
  const send = (mode, parameters) => simulation.until(simulation.connect(THINGS)(mode, parameters));
  const { oldest } = await send('history', { limit: 1 });
  for (const asOf of [undefined, ...[...states.keys()].filter((commit) => commit >= oldest).slice(-8)]) {
    const expected = Object.fromEntries(stateAt(states, asOf ?? Number.POSITIVE_INFINITY));
    expect(await send('find', { criteria: [], format: 'dict', as_of: asOf }), `seed ${seed}, as of ${asOf}`).toEqual(
      expected,
    );
  }
  expect(await send('verify', { object: undefined })).toMatchObject({ status: 'ok' });
  await simulation.stop();
  expect(simulation.defects()).toEqual([]);
  for (const { commit, failed } of run.attempts.values()) {
    totals[commit === undefined ? (failed ?? 'in doubt') : 'committed']++;
  }
}

test('replaying the committed transactions one by one gives every value that they read, and the final state', async () => {
  const totals = { committed: 0, transaction_conflict: 0, condition_not_met: 0, 'in doubt': 0, compactions: 0 };
  for (const round of range(ROUNDS)) await runThroughPowerCuts(SEED * 1000 + round, totals);
  for (const met of ['committed', 'transaction_conflict', 'in doubt', 'compactions']) {
    expect(totals[met], met).toBeGreaterThan(ROUNDS);
  }
});
