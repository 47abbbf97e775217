/** One file of a crashed server is changed; then `check`, recovery, reads, writes and a restore all meet it. */
import { ok } from 'node:assert/strict';
import { beforeAll, describe, test } from 'vitest';
import { type Disk, readWholeFile } from '../../dist/storage/disk.js';
import { FaultyDisk } from '../simulation/faulty-disk.js';
import { Simulation } from '../simulation/simulation.js';
import { Random, range } from '../support/random.js';
import { campaign, refusal } from './campaign.js';
import type { Request } from './corpus.js';
import { damage, forge, LAYOUTS } from './stored-files.js';

const TARGET = { dir: 'shop', object: 'items' };
const OPTIONS = { workers: 1, historyRetainMs: 10 ** 9, tuning: { minUnsavedKeysBytes: 1, rowCost: 1 } };
const QUIET = { ...OPTIONS, tuning: { checkpointBytes: 2 ** 30, checkpointIntervalMs: 10 ** 9 } };

/** By the simulation's clock. */
const PATIENCE_MS = 100_000;

const recordOf = (n: number) => ({ n, text: `${n}`.padEnd(300, 'x'), price: '1.50' });
const recordsOf = (count: number) => Object.fromEntries(range(count).map((n) => [`k${n}`, recordOf(n)]));

let crashed: FaultyDisk;
let backupPath: unknown;

async function send(simulation: Simulation, requests: readonly Request[]): Promise<Request[]> {
  const ask = simulation.connect(TARGET);
  const replies: Request[] = [];
  for (const request of requests) {
    const late = simulation.sleep(PATIENCE_MS).then(() => undefined);
    const reply = await simulation.until(Promise.race([ask(String(request.mode), request), late]));
    ok(reply !== undefined, `${request.mode} gets no reply: ${simulation.log.at(-1)}`);
    replies.push(Object(reply));
  }
  return replies;
}

beforeAll(async () => {
  const disk = new FaultyDisk();
  const first = await new Simulation(disk, new Random(1), OPTIONS).start();
  const fields = ['n:int', 'text:text', 'price:numeric:8,2'];
  const checkpointed = await send(first, [
    { mode: 'create-object', fields, indexes: ['text'] },
    { mode: 'bulk-insert', records: recordsOf(160) },
    { mode: 'update', key: 'k1', value: { n: 7 } },
    { mode: 'delete', key: 'k2' },
    { mode: 'backup' },
  ]);
  backupPath = checkpointed.at(-1)?.path;
  await first.stop();
  const journalled = await send(await new Simulation(disk, new Random(1), QUIET).start(), [
    { mode: 'insert', key: 'late', value: { n: 1 }, ttl_seconds: 1000 },
    { mode: 'sequence', name: 's', action: 'next' },
    { mode: 'add-field', fields: ['added:int'] },
    { mode: 'bulk-delete', keys: ['k3', 'k4'] },
  ]);
  ok([...checkpointed, ...journalled].every(({ error }) => error === undefined));
  crashed = disk.afterKill();
});

function filesOf(disk: Disk, path: string): string[] {
  return disk.sizeOf(path) === undefined ? disk.list(path).flatMap((name) => filesOf(disk, `${path}/${name}`)) : [path];
}

function withChangedFile(random: Random, ending: string, change: (bytes: Buffer) => Buffer): FaultyDisk {
  const copy = crashed.afterKill();
  const disk = copy.connect(queueMicrotask);
  const path = random.pick(filesOf(disk, '/db').filter((name) => name.endsWith(ending)));
  const bytes = change(readWholeFile(disk, path) ?? Buffer.of());
  disk.open(path, 'create').write(bytes, 0, bytes.length, 0);
  return copy;
}

const USES: readonly Request[] = [
  { mode: 'get', keys: Object.keys(recordsOf(160)) },
  { mode: 'count', criteria: { field: 'text', op: 'gt', value: '1' } },
  { mode: 'find', criteria: [], order_by: 'text', order: 'desc', cursor: null },
  { mode: 'aggregate', aggregates: [{ fn: 'sum', field: 'price' }], group_by: ['n'] },
  { mode: 'history', key: 'k1' },
  { mode: 'bulk-update', criteria: { field: 'n', op: 'lt', value: 40 }, value: { text: 'new' } },
  { mode: 'vacuum' },
];

async function use(disk: FaultyDisk, random: Random, ending: string, isForged: boolean): Promise<void> {
  const simulation = new Simulation(disk, random, QUIET);
  const defects = JSON.stringify(simulation.defects());
  ok(!/Cannot read|out of range|outside the bounds|is not (a function|iterable)/.test(defects), `check: ${defects}`);
  // Content that is well formed but contradicts another file can only stop at an assertion; then `check` must see it.
  const isExplained = (message: unknown) =>
    isForged && defects !== '[]' && String(message).includes('broken invariant');
  const started = await simulation.start().catch((error) => isExplained(error) || refusal(error));
  if (started !== simulation) return;
  const isBackup = ending === '/catalog' || ending === '.records';
  const restoring = isBackup ? [{ mode: 'list-backups' }, { mode: 'restore', from: backupPath, force: true }] : [];
  for (const reply of await send(simulation, [...restoring, ...USES])) {
    ok(reply.code !== 'internal_error' || isExplained(reply.error), String(reply.error));
  }
}

describe.each(Object.keys(LAYOUTS))('%s', (ending) => {
  test.each(['damaged', 'forged'])('%s', (how) =>
    campaign(`${how} ${ending}`, 1, (random) => {
      const change = (bytes: Buffer) => (how === 'forged' ? forge(random, ending, bytes) : damage(random, bytes));
      return use(withChangedFile(random, ending, change), random, ending, how === 'forged');
    }),
  );
});
