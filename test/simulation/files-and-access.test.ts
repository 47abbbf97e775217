/** Stored files and the files of access, through crashes and failures. */
import { expect, test } from 'vitest';
import { requirePackage } from '../../dist/base/require.js';
import { readCommitRecords } from '../../dist/storage/journal/commit-record.js';
import { findJournal, readJournal, UNOBSERVED } from '../../dist/storage/journal/journal-format.js';
import { sampleOf } from '../support/cuts.js';
import { Random, SEED } from '../support/random.js';
import { FaultyDisk } from './faulty-disk.js';
import { Simulation } from './simulation.js';
import { Tally } from './tally.js';

const CUTS = 50;
const TOKEN = 'token-of-the-lamps';
const TOKENS = '/db/shop/lamps/tokens.conf';
const KEYS = {
  data: { id: '5a'.repeat(8), bytes: Buffer.alloc(32, 1) },
  secret: { kind: 'key', bytes: Buffer.alloc(32) },
};
/** No checkpoint comes, so a recovery replays everything. */
const NO_CHECKPOINTS = { checkpointBytes: 2 ** 30, maintenanceIntervalMs: 1e9 };

const put = (filename: string, text: string) => ['put-file', { filename, data: btoa(text) }];
const ADD_TOKEN = ['add-token', { token: TOKEN }];
const CREATE = ['sql', { sql: 'CREATE TABLE lamps (n INT); INSERT INTO lamps VALUES (1)' }];
const RECREATE = ['sql', { sql: 'BEGIN; DROP TABLE lamps; CREATE TABLE lamps (n INT); COMMIT' }];
const RESTORE = ['restore', { force: true }];
const SCRIPT = [
  put('a', 'second'),
  put('b', 'other'),
  RECREATE,
  ADD_TOKEN,
  put('b', 'of the new table'),
  RESTORE,
  put('c', 'after the restore'),
  ['delete-file', { filename: 'a' }],
  RESTORE,
  ['drop-object', {}],
];

// Loading it takes real time, which no seed orders.
await requirePackage('libpg-query').loadModule();

async function started(disk: FaultyDisk, options = {}, seed = SEED) {
  const simulation = await new Simulation(disk, new Random(seed), options).start();
  const send = simulation.connect({ dir: 'shop' });
  const ask = (mode: string, parameters = {}) => {
    const object = ['sql', 'add-user', 'add-ip', 'add-dir'].includes(mode) ? undefined : 'lamps';
    const from = mode === 'restore' ? plainOf(disk).list('/db/shop/lamps/backup')[0] : undefined;
    return simulation.until(send(mode, { object, from, ...parameters }));
  };
  const run = async (...steps) => {
    for (const [mode, parameters] of steps) expect(await ask(mode, parameters), mode).not.toHaveProperty('code');
  };
  return { simulation, ask, run };
}

async function withLamps(disk: FaultyDisk, options = {}) {
  const server = await started(disk, options);
  await server.run(['add-dir'], CREATE, ADD_TOKEN, put('a', 'first'), ['backup']);
  return server;
}

async function stateOf({ ask }) {
  const [rows, listed, files] = [await ask('size'), await ask('list-files'), {}];
  for (const filename of listed.files ?? []) {
    const { data, code } = await ask('get-file', { filename });
    files[filename] = code ?? atob(data);
  }
  return {
    rows: rows.code ?? rows,
    files: listed.code ?? files,
    hasToken: !(await ask('whoami', { auth: TOKEN })).code,
  };
}

const plainOf = (disk: FaultyDisk) => disk.connect((action) => action());
const textOf = (disk: FaultyDisk, path: string) => `${disk.files().find((file) => file.path === path)?.content ?? ''}`;

function editByHand(disk: FaultyDisk, path: string, text: string) {
  plainOf(disk).open(path, 'create').write(Buffer.from(text), 0, text.length, 0);
}

/** What a kill before each step of `work` leaves, and one after it. */
async function killsDuring(disk: FaultyDisk, work: () => Promise<void>) {
  const images = [];
  disk.onStep = (action, path) => void images.push({ step: `${action} ${path}`, disk: disk.afterKill() });
  await work();
  disk.onStep('end', '');
  disk.onStep = () => undefined;
  return images;
}

test.each([
  ['without checkpoints', { tuning: NO_CHECKPOINTS }],
  ['encrypted, with checkpoints', { keys: KEYS, tuning: { checkpointBytes: 300 } }],
])('rows, files and tokens change together through a crash at any step (%s)', async (_name, options) => {
  const disk = new FaultyDisk();
  const server = await withLamps(disk, options);
  const [states, images] = [[await stateOf(server)], []];
  for (const step of SCRIPT) {
    const kills = await killsDuring(disk, () => server.run(step));
    states.push(await stateOf(server));
    images.push(...kills.map((kill) => ({ ...kill, allowed: states.slice(kill.step === 'end ' ? -1 : -2) })));
  }
  expect(states[3]).toEqual({ rows: 0, files: {}, hasToken: false });
  expect(states[6]).toEqual({ rows: 1, files: { a: 'first' }, hasToken: true });
  const ends = images.filter(({ step }) => step === 'end ').map((image, index) => ({ ...image, index }));
  for (const { index, step, disk: killed, allowed } of [...ends, ...sampleOf(images, CUTS, SEED)]) {
    const [random, where] = [new Random(SEED + index), `step ${index} of ${images.length}: ${step}`];
    const cut = killed.afterPowerCut(random);
    const inRecovery = await killsDuring(killed, async () => void (await started(killed, options, SEED + index)));
    for (const left of [cut, killed.afterKill(), random.pick(inRecovery).disk.afterPowerCut(random)]) {
      expect(new Simulation(left, random, options).defects(), where).toEqual([]);
      const next = await started(left, options, SEED + index);
      expect(allowed, where).toContainEqual(await stateOf(next));
      await next.simulation.stop();
      expect(next.simulation.defects(), where).toEqual([]);
    }
  }
});

test.each([
  ['put-file', put('a', 'second')],
  ['delete-file', ['delete-file', { filename: 'a' }]],
  ['DROP and CREATE', RECREATE],
  ['drop-object', ['drop-object', {}]],
  ['restore', RESTORE],
])(
  '%s is done if it says so, and otherwise leaves no trace, whichever step fails',
  async (_name, [mode, parameters]) => {
    const [base, options] = [new FaultyDisk(), { workers: 1, tuning: NO_CHECKPOINTS }];
    const first = await withLamps(base, options);
    await first.run(put('b', 'not in the backup'));
    const [before, prepared] = [await stateOf(first), base.afterKill()];
    const steps = await killsDuring(base, () => first.run([mode, parameters]));
    const [after, outcomes] = [await stateOf(first), new Set()];
    for (const { index } of sampleOf(steps, CUTS, SEED)) {
      const [disk, random] = [prepared.afterKill(), new Random(SEED + index)];
      const server = await started(disk, options);
      await stateOf(server);
      let left = index;
      disk.messyFailures = { random, tally: new Tally() };
      disk.onStep = () => (left-- === 0 ? random.pick(['EIO', 'ENOSPC']) : undefined);
      const { code } = await server.ask(mode, parameters);
      disk.onStep = () => undefined;
      if (code !== undefined) await server.ask('rollback', { object: undefined });
      await server.simulation.until(server.simulation.sleep(1000));
      const [found, where] = [await stateOf(server), `${code} at step ${index}`];
      // The worker that runs a SQL text may be ended between its COMMIT and its reply.
      const allowed =
        mode === 'sql' && code === 'unavailable' ? [before, after] : [code === undefined ? after : before];
      expect(allowed, where).toContainEqual(found);
      expect(await stateOf(await started(disk.afterPowerCut(random), options)), where).toEqual(found);
      outcomes.add(code === undefined);
    }
    expect(outcomes.size).toBe(2);
  },
);

test('a file that finds no room is refused by itself, and a start on a full disk serves the others', async () => {
  const [disk, options] = [new FaultyDisk(), { tuning: NO_CHECKPOINTS }];
  const server = await withLamps(disk, options);
  await server.run(RECREATE, put('b', 'old'), put('b', 'new'));
  disk.onStep = (action) => (action === 'write' ? 'ENOSPC' : undefined);
  expect(await server.ask(...put('b', 'refused'))).toMatchObject({ code: 'disk_error' });
  expect(server.simulation.takesWrites).toBe(true);
  const full = Object.assign(disk.afterKill(), { onStep: disk.onStep });
  expect(await stateOf(await started(full, options))).toEqual({ rows: 0, files: { b: 'new' }, hasToken: false });
});

test('a token whose drop is only in the journal opens nothing, even if the disk is too full to recover', async () => {
  const [disk, options] = [new FaultyDisk(), { tuning: { ...NO_CHECKPOINTS, manyTenants: 0 } }];
  const server = await withLamps(disk, options);
  const kills = await killsDuring(disk, () => server.run(RECREATE));
  const full = kills.find(({ step }) => step === `rename ${TOKENS}`).disk;
  full.onStep = (action) => (action === 'write' ? 'ENOSPC' : undefined);
  expect(await (await started(full, options)).ask('size', { auth: TOKEN })).toMatchObject({ code: 'auth_failed' });
});

test('a token that is written by hand after a crash outlives the replay of a drop, and the dropped one does not', async () => {
  const [disk, outcomes] = [new FaultyDisk(), new Set()];
  const server = await withLamps(disk, { tuning: NO_CHECKPOINTS });
  for (const { step, disk: killed } of await killsDuring(disk, () => server.run(RECREATE))) {
    editByHand(killed, TOKENS, `${textOf(killed, TOKENS)}written-by-hand\n`);
    const next = await started(killed);
    const { rows, hasToken } = await stateOf(next);
    expect([hasToken, await next.ask('size', { auth: 'written-by-hand' })], step).toEqual([rows === 1, rows]);
    expect(textOf(killed, TOKENS).includes('sha256'), step).toBe(hasToken);
    outcomes.add(hasToken);
  }
  expect(outcomes.size).toBe(2);
});

const GLOBAL = { dir: undefined, object: undefined };
const CHANGES = [
  ['tokens.conf', 'list-tokens', (n) => ['add-token', { ...GLOBAL, token: `a-long-token-${n}` }]],
  ['allowed_ips.conf', 'list-ips', (n) => ['add-ip', { ...GLOBAL, ip: `192.0.2.${n}` }]],
  ['dirs.conf', 'db-dirs', (n) => ['add-dir', { dir: `tenant${n}` }]],
];

test.each(CHANGES)('a replay adds nothing to %s that was removed by hand', async (file, list, add) => {
  const [disk, path] = [new FaultyDisk(), `/db/${file}`];
  const server = await started(disk, { tuning: NO_CHECKPOINTS });
  const countOn = async (left: FaultyDisk) => (await (await started(left)).ask(list, GLOBAL)).length;
  await server.run(add(1));
  const kills = await killsDuring(disk, () => server.run(add(2)));
  // The second change is in the journal, and has not reached the file.
  expect(await countOn(kills.find(({ step }) => step === `rename ${path}`).disk.afterKill())).toBe(2);
  for (const { step, disk: killed } of kills) {
    // The file is then as it was before the first change.
    editByHand(killed, path, '');
    expect(await countOn(killed), step).toBe(0);
  }
});

test('an edit by hand while a change waits for the journal is kept', async () => {
  const disk = new FaultyDisk();
  const server = await started(disk);
  disk.onStep = (action, path) => {
    if (action !== 'sync' || !path.endsWith('.segment')) return undefined;
    disk.onStep = () => undefined;
    return void editByHand(disk, '/db/allowed_ips.conf', '192.0.2.1\n');
  };
  await server.run(['add-ip', { ...GLOBAL, ip: '192.0.2.2' }]);
  expect(textOf(disk, '/db/allowed_ips.conf')).toBe('192.0.2.1\n192.0.2.2\n');
});

test("the journal has each file's content and each change of access, which takes no commit and shows no token", async () => {
  const disk = new FaultyDisk();
  const server = await withLamps(disk, { tuning: NO_CHECKPOINTS });
  editByHand(disk, TOKENS, 'written-by-hand\n');
  await server.run(ADD_TOKEN, put('b', 'last'), RECREATE);
  const plain = plainOf(disk);
  const frames = [...readJournal(plain, '/db/.journal', findJournal(plain, '/db'), UNOBSERVED)];
  const told = frames
    .flatMap((frame) => [...readCommitRecords(frame)])
    .flatMap(({ commit, changes }) => changes.map((change) => ({ commit, ...change })))
    .filter(({ kind }) => kind === 'putFile' || kind === 'access');
  const first = told.find(({ kind }) => kind === 'putFile').commit;
  expect(told.map(({ commit, file, content, edits }) => [commit, file ?? `${content}`, edits?.length])).toEqual([
    [0, 'dirs.conf', 1],
    [0, 'shop/lamps/tokens.conf', 1],
    [first, 'first', undefined],
    [0, 'shop/lamps/tokens.conf', 1],
    [first + 1, 'last', undefined],
    [first + 2, 'shop/lamps/tokens.conf', 2],
  ]);
  expect(frames.filter(({ payload }) => /written-by-hand|token-of-the/.test(payload))).toEqual([]);
});
