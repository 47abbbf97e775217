/** Revert and restore leave no constraint broken, and give no number out twice. */
import { beforeAll, expect, test } from 'vitest';
import { FaultyDisk } from '../simulation/faulty-disk.js';
import { Simulation } from '../simulation/simulation.js';
import { Random, SEED } from '../support/random.js';
import { startProcess, temporaryFolder } from '../support/servers.js';
import { sqlClient } from './support.js';

let server;
let tenants = 0;

beforeAll(async () => {
  server = await startProcess(temporaryFolder(), { WORKERS: 2 });
});

async function tenantWith(script: string) {
  const sql = await sqlClient(server, { dir: `t${++tenants}` });
  await sql.client.run('add-dir');
  await sql.run(script);
  return { ...sql, latest: async () => (await sql.client.run('changes', { after: 'now' })).next };
}

const SHOP = `CREATE TABLE customers (id SERIAL PRIMARY KEY, name TEXT);
  CREATE TABLE orders (id SERIAL PRIMARY KEY, customer INT REFERENCES customers ON DELETE CASCADE);
  INSERT INTO customers (name) VALUES ('a'); INSERT INTO orders (customer) VALUES (1), (NULL);`;
const SECOND = "INSERT INTO customers (name) VALUES ('b'); INSERT INTO orders (customer) VALUES (2)";

test.each(['ALTER n SET NOT NULL', 'ADD CHECK (n IS NOT NULL)', 'ADD FOREIGN KEY (m) REFERENCES t'])(
  'revert refuses to bring back a row that breaks a later %s',
  async (action) => {
    const sql = await tenantWith(
      'CREATE TABLE t (id INT PRIMARY KEY, n INT, m INT); INSERT INTO t VALUES (1, NULL, 9)',
    );
    const broken = await sql.latest();
    await sql.run('UPDATE t SET n = 1, m = 1 WHERE id = 1');
    const sound = await sql.latest();
    await sql.run(`ALTER TABLE t ${action}; INSERT INTO t VALUES (2, 2, 1)`);
    for (const dry_run of [true, false]) {
      expect((await sql.client.ask('revert', { to: broken, dry_run })).code).toBe('revert_inexact');
    }
    expect(await sql.code(`ROLLBACK TO ${broken}`)).toBe('revert_inexact');
    expect(await sql.client.run('revert', { to: sound })).toMatchObject({ changed: 1 });
    expect(await sql.rows('SELECT * FROM t')).toEqual([[1, 1, 1]]);
  },
);

test('revert takes one object back, without a cascade, and a dry run writes nothing', async () => {
  const { client, run, rows, latest } = await tenantWith(SHOP);
  const to = await latest();
  await run(`${SECOND}; CREATE TABLE scratch (n INT); DROP TABLE scratch`);
  expect((await client.ask('revert', { to, object: 'customers' })).code).toBe('revert_inexact');
  expect((await client.ask('revert', { to, object: 'none' })).code).toBe('object_not_found');
  const before = await latest();
  expect(await client.run('revert', { to, object: 'orders', dry_run: true })).toEqual({
    status: 'would_revert',
    to,
    changed: 1,
  });
  expect([await latest(), await rows('SELECT count(*) FROM orders')]).toEqual([before, [[3]]]);
  await client.run('revert', { to, object: 'orders' });
  expect(await rows('SELECT (SELECT count(*) FROM orders), count(*) FROM customers')).toEqual([[2, 2]]);
});

test('a time before the tenant does not empty it', async () => {
  const { client, rows } = await tenantWith(SHOP);
  expect((await client.ask('revert', { to: '2001-01-01T00:00:00Z' })).code).toBe('history_unavailable');
  expect(await rows('SELECT count(*) FROM orders')).toEqual([[2]]);
});

test('the restore of one object leaves no orphan on either side', async () => {
  const { client, run, rows } = await tenantWith(SHOP);
  const restore = async (from: string, object: string, more = {}) =>
    (await client.ask('restore', { from, object, force: true, ...more })).code ?? 'ok';
  const first = (await client.run('backup')).path;
  await run(SECOND);
  const second = (await client.run('backup')).path;
  expect(await restore(first, 'customers')).toBe('foreign_key_violation');
  expect(await rows('SELECT count(*) FROM customers')).toEqual([[2]]);
  expect([await restore(first, 'orders'), await restore(first, 'customers')]).toEqual(['ok', 'ok']);
  expect(await restore(second, 'orders')).toBe('foreign_key_violation');
  expect(await restore(second, 'orders', { dir: 'elsewhere' })).toBe('foreign_key_violation');
  expect([await restore(second, 'customers'), await restore(second, 'orders')]).toEqual(['ok', 'ok']);
  await run('INSERT INTO orders (customer) VALUES (2)');
});

test('an orphan is found among many rows', async () => {
  const { client, run } = await tenantWith(
    `${SHOP} INSERT INTO customers (name) SELECT 'x' FROM generate_series(2, 20000);`,
  );
  const { path: from } = await client.run('backup', { object: 'customers' });
  await run('INSERT INTO orders (customer) SELECT id FROM customers');
  await client.run('restore', { from, object: 'customers', force: true });
  await run("INSERT INTO customers VALUES (20001, 'y'); INSERT INTO orders (customer) VALUES (20001)");
  expect((await client.ask('restore', { from, object: 'customers', force: true })).code).toBe('foreign_key_violation');
});

test('a restore moves no sequence back', async () => {
  const { client, run, rows } = await tenantWith(SHOP);
  const { path: from } = await client.run('backup');
  await run(SECOND);
  await client.run('restore', { from, force: true });
  expect(await rows("INSERT INTO customers (name) VALUES ('c') RETURNING id")).toEqual([[3]]);
});

test('a restore of a dropped table moves no sequence back', async () => {
  const { client, run, rows } = await tenantWith(SHOP);
  const { path: from } = await client.run('backup', { object: 'customers' });
  await run(`${SECOND}; DROP TABLE customers CASCADE`);
  await client.run('restore', { object: 'customers', from });
  expect(await rows("INSERT INTO customers (name) VALUES ('c') RETURNING id")).toEqual([[3]]);
});

test('a table that was brought back and renamed is not emptied by a revert to its forgotten past', async () => {
  const options = { historyRetainMs: 1000, tuning: { maintenanceIntervalMs: 150, checkpointIntervalMs: 500 } };
  const simulation = await new Simulation(new FaultyDisk(), new Random(SEED), options).start();
  const send = simulation.connect({ dir: 'default' });
  const ask = (mode: string, parameters: object) => simulation.until(send(mode, parameters));
  await ask('sql', { sql: 'CREATE TABLE old (n INT); INSERT INTO old VALUES (1)' });
  const { next: to } = await ask('changes', { after: 'now' });
  await ask('sql', { sql: `DROP TABLE old; ROLLBACK TO ${to}; ALTER TABLE old RENAME TO young` });
  await simulation.until(simulation.sleep(10_000));
  expect(await ask('revert', { object: 'young', to })).toMatchObject({ code: 'history_unavailable' });
  expect(await ask('size', { object: 'young' })).toBe(1);
});
