/** The first start on a DB_ROOT of format 1, on a disk that fails. */
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { headAt } from '../../dist/storage/encryption/file-head.js';
import { isUnbound } from '../../dist/storage/format1/defaults.js';
import { FaultyDisk } from '../simulation/faulty-disk.js';
import { Simulation } from '../simulation/simulation.js';
import { Tally } from '../simulation/tally.js';
import { sampleOf } from '../support/cuts.js';
import { Random, range, SEED } from '../support/random.js';
import { filesUnder, temporaryFolder } from '../support/servers.js';
import { keysIn, prepare, ROOTS } from './roots.js';

const CUTS = 8;
const READS = /^\{"mode":"(db-dirs|list-objects|list-tokens|list-users|find|list-files|get-file)"/;
/** The drop of `gone` was committed, and that of `lamps` was not. */
const MARKS = ['/db/shop/gone/.dropped', '/db/shop/lamps/.dropped'];

const plainOf = (faulty: FaultyDisk) => faulty.connect((action) => action());

async function put(faulty: FaultyDisk, path: string, bytes: Buffer) {
  const disk = plainOf(faulty);
  disk.makeFolder(dirname(path));
  const file = disk.open(path, 'create');
  file.write(bytes, 0, bytes.length, 0);
  await file.sync();
  for (let folder = path; folder !== '/'; folder = dirname(folder)) await disk.syncFolder(dirname(folder));
}

async function fixtureOf(name: string) {
  const [folder, saved, disk] = [temporaryFolder(), join(import.meta.dirname, 'format-1', name), new FaultyDisk()];
  execFileSync('tar', ['--no-same-owner', '-xzf', `${saved}.tar.gz`], { cwd: folder });
  for (const path of filesUnder(join(folder, 'db'))) await put(disk, path.slice(folder.length), readFileSync(path));
  await put(disk, '/db/shop/gone/files/left', Buffer.from('of a dropped object'));
  for (const mark of MARKS) await put(disk, mark, Buffer.of());
  const [wire] = readFileSync(`${saved}.wire`, 'utf8').split('> {"mode":"put-file"');
  const reads = [...wire.matchAll(/^> (.*)\n< (.*)$/gm)]
    .filter(([, request]) => READS.test(request) && !/"(auth|as_of)"/.test(request))
    .map(([, request, reply]) => ({ request: JSON.parse(request), reply: JSON.parse(reply) }));
  expect(reads.length).toBeGreaterThan(10);
  const keys = keysIn(folder, prepare(folder, name));
  const options = { keys, workers: 2, cacheBytes: 2 ** 24, tuning: { manyTenants: 200, maintenanceIntervalMs: 1e9 } };
  const processOn = (faulty: FaultyDisk) => new Simulation(faulty, new Random(SEED), options);
  return { disk, reads, processOn };
}

async function expectReads(simulation: Simulation, reads, where: string) {
  const send = simulation.connect();
  for (const { request, reply } of reads) {
    expect(await simulation.until(send(request.mode, request)), `${JSON.stringify(request)}, ${where}`).toEqual(reply);
  }
}

async function expectUpgraded(simulation: Simulation, reads, where: string) {
  await expectReads(simulation, reads, where);
  const send = simulation.connect({ dir: 'shop' });
  const ask = (mode: string, parameters) => simulation.until(send(mode, parameters));
  await ask('create-object', { object: 'gone', fields: ['n:int'] });
  expect(await ask('list-files', { object: 'gone' }), where).toMatchObject({ total: 0 });
  const plain = plainOf(simulation.disk);
  const from = join('/db/shop/lamps/backup', plain.list('/db/shop/lamps/backup')[0]);
  expect(await ask('restore', { object: 'bulbs', from }), where).toMatchObject({ records: 399 });
  expect(await ask('list-files', { object: 'bulbs' }), where).toMatchObject({ files: ['empty', 'manual.txt'] });
  await simulation.stop();
  expect(simulation.defects(), where).toEqual([]);
  const heads = simulation.disk.files().map(({ path }) => ({ path, head: headAt(plain, path) }));
  const old = heads.filter(({ path, head }) => MARKS.includes(path) || (head !== undefined && isUnbound(head)));
  expect(
    old.filter(({ path }) => !path.includes('/backup/')),
    where,
  ).toEqual([]);
}

// Every step of the encrypted one takes many minutes.
describe.each(Object.keys(ROOTS))('the DB_ROOT "%s"', { timeout: 3_600_000 }, (name) => {
  test('is upgraded whole after a kill or a power cut at any step', async () => {
    const { disk, reads, processOn } = await fixtureOf(name);
    const images = [];
    disk.onStep = (action, path) => void images.push({ step: `${action} ${path}`, disk: disk.afterKill() });
    await processOn(disk).start();
    for (const { index, step, disk: killed } of sampleOf(images, CUTS, SEED)) {
      const where = `step ${index} of ${images.length}: ${step}`;
      for (const left of [killed.afterPowerCut(new Random(SEED + index)), killed]) {
        const simulation = processOn(left);
        expect(simulation.defects(), where).toEqual([]);
        await expectUpgraded(await simulation.start(), reads, where);
      }
    }
  });

  test('is upgraded whole once there is room, if the disk fills at any step', async () => {
    const { disk, reads, processOn } = await fixtureOf(name);
    const needsRoom = (action: string) => ['write', 'create', 'makeFolder'].includes(action);
    const counting = disk.afterKill();
    let count = 0;
    counting.onStep = (action) => void (needsRoom(action) && count++);
    await processOn(counting).start();
    for (const { index } of sampleOf(range(count), CUTS, SEED)) {
      const [full, where] = [disk.afterKill(), `full from step ${index} of ${count}`];
      let left = index;
      full.messyFailures = { random: new Random(SEED + index), tally: new Tally() };
      full.onStep = (action) => (needsRoom(action) && left-- <= 0 ? 'ENOSPC' : undefined);
      const first = processOn(full);
      const failure = await first.start().then(
        () => undefined,
        (error) => error,
      );
      if (failure === undefined) await expectReads(first, reads, where);
      else expect([name, failure.message], where).toEqual(['encrypted', expect.stringContaining('no room to upgrade')]);
      full.onStep = () => undefined;
      if (failure === undefined) await first.until(first.sleep(12_000));
      await expectUpgraded(failure === undefined ? first : await processOn(full).start(), reads, where);
    }
  });
});

test('an encrypted file of format 1 that is moved into an upgraded tenant counts as damaged', async () => {
  const { disk, processOn } = await fixtureOf('encrypted');
  const path = '/db/shop/lamps/files/manual.txt';
  const { content } = disk.files().find((file) => file.path === path);
  const simulation = await processOn(disk).start();
  await put(disk, path, content);
  const reply = simulation.connect({ dir: 'shop', object: 'lamps' })('get-file', { filename: 'manual.txt' });
  expect((await simulation.until(reply)).error).toContain('it has format 1, and the rest of its tenant has not');
});
