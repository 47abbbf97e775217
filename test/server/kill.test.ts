import { expect, test } from 'vitest';
import { nodeThreads } from '../../dist/engine/node-threads.js';
import { KillCampaign } from '../simulation/kill-campaign.js';
import { range, SEED } from '../support/random.js';
import { CLEAN_ENVIRONMENT, startInProcess, temporaryFolder, WORKER_ENTRY } from '../support/servers.js';

const LEDGER = { dir: 'bank', object: 'ledger' };
const KILLS = Number(process.env.KILL_ROUNDS ?? 7);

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
