import { expect, test } from 'vitest';
import { nodeThreads } from '../../dist/engine/threads/node-threads.js';
import { KillCampaign } from '../simulation/kill-campaign.js';
import { range, SEED } from '../support/random.js';
import { CLEAN_ENVIRONMENT, startInProcess, temporaryFolder, until, WORKER_ENTRY } from '../support/servers.js';

const LEDGER = { dir: 'bank', object: 'ledger' };
const KILLS = Number(process.env.KILL_ROUNDS ?? 5);

test('SIGKILL under concurrent writes, or in recovery, loses nothing acknowledged and leaves nothing in part', async () => {
  const campaign = new KillCampaign(temporaryFolder(), SEED, CLEAN_ENVIRONMENT);
  await campaign.run(KILLS);
  for (const met of ['compactions', 'acknowledged single writes', 'acknowledged transactions']) {
    expect(campaign.tally.of(met), met).toBeGreaterThan(0);
  }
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

test('a message that cannot be sent to a worker fails its requests, and the server recovers', async () => {
  const spawn = nodeThreads(WORKER_ENTRY);
  let spoils = false;
  const spoiling = (setup, listener) => {
    const thread = spawn(setup, listener);
    const send = (calls, transfer) => {
      const uncloneable = spoils ? [() => {}] : [];
      spoils = false;
      thread.send([...calls, ...uncloneable], transfer);
    };
    return { ...thread, send };
  };
  const server = await startInProcess(temporaryFolder(), { WORKERS: 1 }, {}, spoiling);
  const client = await server.connect(LEDGER);
  await client.run('create-object', { fields: ['n:int'] });
  spoils = true;
  expect(await client.ask('count', { criteria: { n: 1 } })).toMatchObject({ code: 'unavailable' });
  expect(await client.ask('count', { criteria: { n: 1 } })).toBe(0);
  expect(server.log()).toMatch(/a worker died.*could not be cloned[\s\S]*has recovered/);
});

test('a message that a worker cannot read makes the server recover', async () => {
  // Only a lack of memory makes a real one, so the event is raised from within the thread.
  const entry = `import { parentPort } from 'node:worker_threads';
    await import(${JSON.stringify(WORKER_ENTRY)});
    parentPort.on('message', (calls) => {
      if (calls.some(({ name }) => name === 'aggregate')) parentPort.emit('messageerror', new Error('unreadable'));
    });`;
  const spawn = nodeThreads(new URL(`data:text/javascript,${encodeURIComponent(entry)}`));
  const server = await startInProcess(temporaryFolder(), { WORKERS: 1 }, {}, spawn);
  const client = await server.connect(LEDGER);
  await client.run('create-object', { fields: ['n:int'] });
  await client.ask('aggregate', { aggregates: [{ fn: 'sum', field: 'n' }] });
  await until(() => /a worker died: unreadable[\s\S]*has recovered/.test(server.log()));
  expect(await client.ask('count', { criteria: { n: 1 } })).toBe(0);
});
