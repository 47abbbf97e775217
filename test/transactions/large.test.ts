import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { FaultyDisk } from '../simulation/faulty-disk.js';
import { Simulation } from '../simulation/simulation.js';
import { Random, range, SEED } from '../support/random.js';
import { runCli, startProcess, temporaryFolder } from '../support/servers.js';

test('a transaction, and each of its statements, may be many times QUERY_BUFFER_MB', async () => {
  const [folder, settings] = [temporaryFolder(), { WORKERS: 2, QUERY_BUFFER_MB: 16 }];
  let server = await startProcess(folder, settings);
  let client = await server.connect({ dir: 'default' });
  const sql = (text: string) => client.run('sql', { sql: text, timeout_ms: 200_000 });
  const totals = async () => (await sql('SELECT count(*), sum(n), sum(length(body)) FROM t')).rows;
  await sql(`CREATE TABLE t (id INT PRIMARY KEY, n INT UNIQUE, body TEXT); BEGIN;
    INSERT INTO t SELECT n, n, repeat('x', 1000) FROM generate_series(1, 40000) n;
    SAVEPOINT s; DELETE FROM t WHERE id > 5; ROLLBACK TO s;
    UPDATE t SET n = -n WHERE true`);
  expect(await client.ask('sql', { sql: "SAVEPOINT u; INSERT INTO t VALUES (0, -7, '')" })).toMatchObject({
    code: 'unique_violation',
  });
  await sql('ROLLBACK TO u; COMMIT');
  const expected = [[40_000, -800_020_000, 40_000_000]];
  expect(await totals()).toEqual(expected);
  await server.kill();
  expect(await runCli(folder, ['check'])).toMatchObject({ code: 0 });
  server = await startProcess(folder, settings);
  client = await server.connect({ dir: 'default' });
  expect(await totals()).toEqual(expected);
  await server.stop();
  expect(readdirSync(join(folder, 'db'))).not.toContain('.spill');
});

test('a commit in pieces is whole or absent after a power cut at any step, and later commits stand', async () => {
  const options = { workers: 2, tuning: { pieceBytes: 200, maxRowLocks: 10 } };
  const records = range(60).map((key) => ({ key: String(key), value: { n: key } }));
  const sizes = new Set();
  for (let cutAt = 0, isCut = true; isCut; cutAt++) {
    const [random, disk] = [new Random(SEED + cutAt), new FaultyDisk()];
    const simulation = await new Simulation(disk, random, options).start();
    const send = simulation.connect({ dir: 'lab', object: 'o' });
    await simulation.until(send('create-object', { object: 'first', fields: ['n:int'] }));
    void send('begin');
    void send('create-object', { fields: ['n:int'] });
    await simulation.until(send('bulk-insert', { records }));
    let [steps, left] = [0, undefined];
    disk.onStep = () => {
      if (steps++ === cutAt) left = disk.afterPowerCut(random);
    };
    await simulation.until(send('commit'));
    isCut = left !== undefined;
    const restarted = await new Simulation(left ?? disk.afterPowerCut(random), random, options).start();
    const size = await restarted.until(restarted.connect({ dir: 'lab', object: 'o' })('size'));
    sizes.add(size.code ?? size);
    if (!isCut) expect([size, cutAt > 6]).toEqual([60, true]);
  }
  expect(sizes).toEqual(new Set(['object_not_found', 60]));
});

test('a change of the schema and a commit in pieces do not wait for each other', async () => {
  for (const round of range(12)) {
    const tuning = { pieceBytes: 1 };
    const simulation = await new Simulation(new FaultyDisk(), new Random(SEED + round), { tuning }).start();
    const [alter, write] = range(2).map(() => simulation.connect({ dir: 'default' }));
    const setup = 'CREATE TABLE a (n INT); CREATE TABLE b (n INT); INSERT INTO a VALUES (1)';
    await simulation.until(
      alter('sql', { sql: `${setup}; BEGIN; ALTER TABLE a ADD m INT; INSERT INTO a VALUES (2, 2)` }),
    );
    await simulation.until(write('sql', { sql: 'BEGIN; INSERT INTO b SELECT * FROM generate_series(1, 20)' }));
    const replies = await simulation.until(
      Promise.all([alter('commit'), simulation.sleep(0).then(() => write('commit'))]),
    );
    expect(replies).toMatchObject([{ status: 'committed' }, { status: 'committed' }]);
  }
});
