/** Transfers of every kind run at once, beside upkeep, while the disk fails or workers die. Each logs what it moves. */
import { expect, test } from 'vitest';
import { FaultyDisk } from '../simulation/faulty-disk.js';
import { inTransaction, REFUSALS } from '../simulation/roles/role.js';
import { Simulation } from '../simulation/simulation.js';
import { Random, range, SEED } from '../support/random.js';

const ACCOUNTS = { dir: 'bank', object: 'accounts' };
const KEYS = range(6).map((number) => `a${number}`);
const ROUNDS = Number(process.env.ROUNDS ?? 5);

const LOSSES = ['condition_not_met', 'transaction_conflict'];
const UPKEEP = [
  ['vacuum'],
  ['vacuum', { splits: 16 }],
  ['vacuum', { splits: 8 }],
  ['add-index', { field: 'cents' }],
  ['remove-index', { field: 'cents' }],
  ['history', { limit: 3 }],
];

function opsOf(id: string, { from, to, cents }) {
  const enough = { field: 'cents', op: 'gte', value: cents };
  return [
    { mode: 'insert', object: 'log', key: id, value: { from, to, cents } },
    { mode: 'insert', object: 'log', key: 'passing', value: {} },
    { mode: 'update', key: to, value: { cents: { $incr: cents } } },
    { mode: 'update', key: from, value: { cents: { $incr: -cents } }, if: enough },
    { mode: 'delete', object: 'log', key: 'passing' },
  ];
}

const WAYS = [
  (send, ops) => send('batch', { ops }),
  (send, ops) => send('batch', { ops: [{ mode: 'size' }, ...ops] }),
  inTransaction,
];

class Bank {
  /** By id: the transfers that were acknowledged. */
  readonly made = {};
  refusals = 0;
  #serial = 0;

  constructor(
    private readonly simulation: Simulation,
    private readonly random: Random,
  ) {}

  async transfer(count: number, beforeEach: () => void) {
    const { random, simulation } = this;
    // One connection, so that a transaction which a fault had left open on it would spoil the next.
    const send = simulation.connect(ACCOUNTS);
    for (const _ of range(count)) {
      const id = `t${++this.#serial}`;
      const transfer = { from: random.pick(KEYS), to: random.pick(KEYS), cents: 1 + random.below(80) };
      beforeEach();
      const reply = await random.pick(WAYS)(send, opsOf(id, transfer));
      if (reply.code === undefined) this.made[id] = transfer;
      else expect([...REFUSALS, ...LOSSES], reply.error).toContain(reply.code);
      if (!REFUSALS.includes(reply.code)) continue;
      this.refusals++;
      await simulation.sleep(200);
    }
  }

  async keepUp(count: number) {
    const send = this.simulation.connect(ACCOUNTS);
    for (const _ of range(count)) {
      await this.simulation.sleep(this.random.below(600));
      await send(...this.random.pick(UPKEEP));
      const reply = await send('aggregate', { aggregates: [{ fn: 'sum', field: 'cents' }] });
      if (!REFUSALS.includes(reply.code)) expect(reply).toEqual({ sum_cents: 100 * KEYS.length });
    }
  }

  async expectWhole(send) {
    const accounts = Object.fromEntries(KEYS.map((key) => [key, { cents: 100 }]));
    for (const { from, to, cents } of Object.values(this.made)) {
      accounts[from].cents -= cents;
      accounts[to].cents += cents;
    }
    expect(await send('find', { object: 'log', criteria: [], format: 'dict' })).toEqual(this.made);
    expect(await send('find', { criteria: [], format: 'dict' })).toEqual(accounts);
    // A snapshot that was left pinned would keep the deleted key.
    await send('vacuum', { object: 'log' });
    expect(await send('orphaned', { object: 'log' })).toBe(0);
  }
}

async function runThrough(fault: string, seed: number) {
  const [random, disk] = [new Random(seed), new FaultyDisk()];
  const simulation = await new Simulation(disk, random).start();
  const send = simulation.connect(ACCOUNTS);
  void send('create-object', { fields: ['cents:int:not_null'] });
  void send('create-object', { object: 'log', fields: ['from:varchar:4', 'to:varchar:4', 'cents:int'] });
  await simulation.until(send('bulk-insert', { records: KEYS.map((key) => ({ key, value: { cents: 100 } })) }));

  const bank = new Bank(simulation, random);
  const kill = () => simulation.sleep(random.below(60)).then(random.pick(simulation.killers.slice(-3)));
  const beforeEach = () => void (fault === 'workers die' && random.chance(0.08) && kill());
  if (fault === 'the disk fails') disk.onStep = () => (random.chance(0.008) ? 'EIO' : undefined);
  await simulation.until(Promise.all([bank.keepUp(4), ...range(4).map(() => bank.transfer(15, beforeEach))]));
  disk.onStep = () => undefined;
  await simulation.until(simulation.sleep(12_000));
  await simulation.until(bank.expectWhole(send));

  const restarted = await new Simulation(disk.afterPowerCut(random), random).start();
  await restarted.until(bank.expectWhole(restarted.connect(ACCOUNTS)));
  await restarted.stop();
  expect(restarted.defects()).toEqual([]);
  expect([...simulation.log, ...restarted.log].filter((line) => /invariant|Error:/.test(line))).toEqual([]);
  return bank.refusals;
}

test.each(['the disk fails', 'workers die'])(
  'while %s, an acknowledged transfer is whole, and any other leaves no trace',
  async (fault) => {
    let refusals = 0;
    for (const round of range(ROUNDS)) refusals += await runThrough(fault, SEED * 1000 + round);
    expect(refusals).toBeGreaterThan(0);
  },
);
