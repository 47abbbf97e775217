import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { nodeThreads } from '../../dist/engine/node-threads.js';
import { Random, range, SEED } from '../support/random.js';
import { runCli, startInProcess, startProcess, temporaryFolder, until, WORKER_ENTRY } from '../support/servers.js';

const LEDGER = { dir: 'bank', object: 'ledger' };
const ROUNDS = Number(process.env.KILL_ROUNDS ?? 6);
const KEYS = 60;

/** Writes to keys of its own, one request at a time, so that only its last request can be in doubt. */
class Writer {
  acknowledged = {};
  inDoubt = {};
  writes = 0;

  constructor(
    readonly id: number,
    readonly random: Random,
  ) {}

  async writeUntilCutOff(client) {
    for (;;) {
      const keys = range(this.random.pick([1, 1, 1, 25])).map(() => `${this.id}-${this.random.below(KEYS)}`);
      const value = { owner: this.id, serial: ++this.writes, pad: 'x'.repeat(1 + this.random.below(1500)) };
      const deleting = this.random.chance(0.3);
      this.inDoubt = { ...this.acknowledged };
      for (const key of keys) deleting ? delete this.inDoubt[key] : Object.assign(this.inDoubt, { [key]: value });
      const single = deleting ? ['delete', { key: keys[0] }] : ['insert', { key: keys[0], value }];
      const bulk = deleting
        ? ['bulk-delete', { keys }]
        : ['bulk-insert', { records: keys.map((key) => ({ key, value })) }];
      const reply = await client.ask(...(keys.length === 1 ? single : bulk)).catch(() => undefined);
      if (reply === undefined) return;
      expect(reply).not.toHaveProperty('error');
      this.acknowledged = this.inDoubt;
    }
  }

  async expectNothingLost(client) {
    const found = await client.run('find', { criteria: { owner: this.id }, format: 'dict' });
    expect([this.acknowledged, this.inDoubt]).toContainEqual(found);
    this.acknowledged = this.inDoubt = found;
  }
}

test('SIGKILL under concurrent writes loses nothing acknowledged and brings back nothing deleted', async () => {
  const random = new Random(SEED);
  const folder = temporaryFolder();
  const writers = range(8).map((id) => new Writer(id, new Random(SEED + id)));
  let logs = '';
  for (const round of range(ROUNDS + 1)) {
    const server = await startProcess(folder, {
      HISTORY_RETAIN: 0,
      WORKERS: 1 + random.below(3),
      CACHE_MB: random.pick([1, 64]),
    });
    const client = await server.connect(LEDGER);
    await client.run('create-object', {
      fields: ['owner:int', 'serial:int', 'pad:varchar:2000'],
      indexes: ['owner', 'serial'],
      if_not_exists: true,
    });
    for (const writer of writers) await writer.expectNothingLost(client);
    const clients = await Promise.all(writers.map(() => server.connect(LEDGER)));
    const writing = Promise.all(writers.map((writer, index) => writer.writeUntilCutOff(clients[index])));
    // Compaction and its checkpoint start a second after the server does; half of the kills fall around there.
    await sleep(round % 2 === 0 ? 100 + random.below(400) : 900 + random.below(1500));
    if (round === ROUNDS) await until(() => /compacted/.test(logs + server.log()));
    await server.kill();
    await writing;
    logs += server.log();
    expect(await runCli(folder, ['check'])).toMatchObject({ code: 0, stdout: expect.stringMatching(/^ok/) });
  }
  const client = await (await startProcess(folder)).connect(LEDGER);
  for (const writer of writers) await writer.expectNothingLost(client);
  expect(Math.min(...writers.map((writer) => writer.writes))).toBeGreaterThan(ROUNDS * 3);
  expect(logs).toMatch(/compacted/);
  expect(logs).not.toMatch(/ERROR|rebuilding/);
});

test('a worker thread that dies fails its requests in flight, and the same connection goes on', async () => {
  const spawn = nodeThreads(WORKER_ENTRY);
  let dying = false;
  const mortal = (setup, listener) => {
    const thread = spawn(setup, listener);
    const send = (calls, transfer) => {
      if (!dying || !calls.some(({ name }) => name === 'prepareBulk')) return thread.send(calls, transfer);
      dying = false;
      return thread.terminate();
    };
    return { ...thread, send };
  };
  const server = await startInProcess(temporaryFolder(), { WORKERS: 2 }, {}, mortal);
  const client = await server.connect(LEDGER);
  await client.run('create-object', { fields: ['n:int'] });
  const records = (n: number) => range(50).map((index) => ({ key: `k${index}`, value: { n } }));
  await client.run('bulk-insert', { records: records(1) });
  dying = true;
  expect(await client.ask('bulk-insert', { records: records(2) })).toMatchObject({ code: 'write_failed' });
  expect(await client.ask('count', { criteria: { n: 1 } })).toBe(50);
  expect(await client.ask('insert', { key: 'after', value: { n: 3 } })).toMatchObject({ status: 'inserted' });
  expect(server.log()).toMatch(/a worker died[\s\S]*has recovered/);
});
