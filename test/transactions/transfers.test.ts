import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { launch } from '../cli/support.js';
import { Random, range, SEED } from '../support/random.js';
import { BINARY, onCleanup, runCli, startProcess, temporaryFolder, until, unusedPort } from '../support/servers.js';

const BANK = { dir: 'bank' };
const OBJECTS = ['checking', 'savings'];
const ACCOUNTS = 20;
const TOTAL = 100 * ACCOUNTS;
const ignoreCutOff = (error) => expect(error.message).toBe('connection closed');

/** Moves money within one object, and notes that in the other; so each object's total stays, and both must agree. */
async function transfer(client, random: Random, id: string) {
  const [from, to, amount] = [`a${random.below(ACCOUNTS)}`, `a${random.below(ACCOUNTS)}`, 1 + random.below(60)];
  const ops = OBJECTS.flatMap((object) => [
    {
      mode: 'update',
      object,
      key: from,
      value: { cents: { $incr: -amount } },
      if: { field: 'cents', op: 'gte', value: amount },
    },
    { mode: 'update', object, key: to, value: { cents: { $incr: amount } } },
  ]);
  const receipt = { mode: 'insert', object: 'receipts', key: id, value: {} };
  const kind = random.below(3);
  if (kind < 2) {
    const reply = await client.ask('batch', {
      ops: [...ops, receipt, ...(kind === 0 ? [] : [{ mode: 'get', object: 'checking', key: to }])],
    });
    expect(reply.code).toBeOneOf([undefined, 'condition_not_met']);
    return reply.code === undefined;
  }
  await client.run('begin', { isolation: random.pick(['serializable', 'repeatable_read']) });
  for (const object of OBJECTS) {
    for (const [key, change] of [
      [from, -amount],
      [to, amount],
    ]) {
      const { cents } = await client.run('get', { object, key });
      const { code } = await client.ask('update', { object, key, value: { cents: cents + change } });
      if (code === undefined) continue;
      expect(code).toBe('transaction_conflict');
      await client.run('rollback');
      return false;
    }
  }
  await client.run('insert', receipt);
  const reply = await client.ask('commit');
  expect(reply.code).toBeOneOf([undefined, 'transaction_conflict']);
  return reply.code === undefined;
}

async function expectTotal(client) {
  for (const object of OBJECTS) {
    expect(await client.run('aggregate', { object, aggregates: [{ fn: 'sum', field: 'cents' }] })).toEqual({
      sum_cents: TOTAL,
    });
  }
}

test('transfers keep the total in every aggregate and through SIGKILL, and `watch` rebuilds a copy', async () => {
  const [folder, random, PORT] = [temporaryFolder(), new Random(SEED), await unusedPort()];
  const start = () => startProcess(folder, { PORT, HTTP_PORT: 0, WORKERS: 2 + random.below(2) });
  let server = await start();
  let client = await server.connect(BANK);
  for (const object of OBJECTS) {
    await client.run('create-object', { object, fields: ['cents:long:not_null'], indexes: ['cents'] });
    await client.run('bulk-insert', {
      object,
      records: range(ACCOUNTS).map((n) => ({ key: `a${n}`, value: { cents: 100 } })),
    });
  }
  await client.run('create-object', { object: 'receipts', fields: ['n:int'] });
  const { child } = launch(process.execPath, [BINARY, 'watch', 'bank', '--after', '0', '--port', PORT], folder);
  onCleanup(() => child.kill());
  let watched = '';
  child.stdout.on('data', (text) => {
    watched += text;
  });
  await until(() => watched !== '');

  const acknowledged = [];
  let sums = 0;
  for (const round of range(3)) {
    const [auditor, ...tellers] = await Promise.all(range(9).map(() => server.connect(BANK)));
    const working = tellers.map(async (teller, number) => {
      const own = new Random(SEED + 10 * round + number);
      for (let serial = 0; ; serial++) {
        if (await transfer(teller, own, `${round}.${number}.${serial}`)) {
          acknowledged.push(`${round}.${number}.${serial}`);
        }
      }
    });
    const auditing = (async () => {
      for (; ; sums++) await expectTotal(auditor);
    })();
    const ended = Promise.all([auditing, ...working].map((loop) => loop.catch(ignoreCutOff)));
    await Promise.race([ended, until(() => acknowledged.length > 150 * (round + 1) && sums > 10 * (round + 1))]);
    await sleep(random.below(50));
    await server.kill();
    await ended;
    server = await start();
    client = await server.connect(BANK);
    await expectTotal(client);
    expect(await client.run('not-exists', { object: 'receipts', keys: acknowledged })).toEqual([]);
  }

  await client.run('insert', { object: 'receipts', key: 'last', value: {} });
  await until(() => /"last".*\n$/.test(watched));
  const changes = watched
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(changes).toEqual((await client.run('changes', { after: 0 })).changes);
  const copy = { checking: {}, savings: {}, receipts: {} };
  for (const { object, key, value } of changes) copy[object][key] = value;
  for (const object of Object.keys(copy)) {
    expect(copy[object]).toEqual(await client.run('find', { object, criteria: [], format: 'dict' }));
  }
  expect(copy.savings).toEqual(copy.checking);
  await server.stop();
  expect(await runCli(folder, ['check'])).toMatchObject({ code: 0 });
});
