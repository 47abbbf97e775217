/**
 * One file of a crashed server is changed; then `check`, recovery, reads, writes, a restore and a repair all meet it.
 */
import { deepStrictEqual, ok } from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { beforeAll, describe, test } from 'vitest';
import { checkRoot } from '../../dist/storage/check/check-root.js';
import { readWholeFile } from '../../dist/storage/disk/disk.js';
import { withEncryption } from '../../dist/storage/encryption/encrypted-disk.js';
import { keysOf } from '../../dist/storage/encryption/unlock.js';
import { nodeHost } from '../../dist/storage/host.js';
import { repairRoot } from '../../dist/storage/repair/repair-root.js';
import { ROOT } from '../simulation/configuration.js';
import { FaultyDisk } from '../simulation/faulty-disk.js';
import { Simulation } from '../simulation/simulation.js';
import { Random, range } from '../support/random.js';
import { attempt, campaign, REFUSED, refusal } from './campaign.js';
import type { Request } from './corpus.js';
import { damage, forge, LAYOUTS, tamper } from './stored-files.js';

const TARGET = { dir: 'shop', object: 'items' };
const OPTIONS = {
  workers: 1,
  historyRetainMs: 10 ** 9,
  tuning: { minUnsavedKeysBytes: 1, rowCost: 1, smallShardSlots: 0 },
};
const QUIET = { ...OPTIONS, tuning: { checkpointBytes: 2 ** 30, checkpointIntervalMs: 10 ** 9 } };
const KEYS = {
  data: { id: '0123456789abcdef', bytes: Buffer.alloc(32, 1) },
  secret: { kind: 'key', bytes: Buffer.alloc(32, 2) },
} as const;

/** By the simulation's clock. */
const PATIENCE_MS = 100_000;

const recordOf = (n: number) => ({ n, text: `${n}`.padEnd(300, 'x'), price: '1.50' });
const recordsOf = (count: number) => Object.fromEntries(range(count).map((n) => [`k${n}`, recordOf(n)]));

const CHECKPOINTED: readonly Request[] = [
  { mode: 'create-object', fields: ['n:int', 'text:text', 'price:numeric:8,2'], indexes: ['text'] },
  { mode: 'bulk-insert', records: recordsOf(160) },
  { mode: 'update', key: 'k1', value: { n: 7 } },
  { mode: 'delete', key: 'k2' },
  { mode: 'put-file', filename: 'note', data: btoa('a stored file '.repeat(700)) },
  { mode: 'backup' },
];
const JOURNALLED: readonly Request[] = [
  { mode: 'insert', key: 'late', value: { n: 1 }, ttl_seconds: 1000 },
  { mode: 'sequence', name: 's', action: 'next' },
  { mode: 'add-field', fields: ['added:int'] },
  { mode: 'bulk-delete', keys: ['k3', 'k4'] },
];
const READS: readonly Request[] = [
  { mode: 'get', keys: Object.keys(recordsOf(160)) },
  ...['k1', 'k2', 'k3', 'k77', 'late'].map((key) => ({ mode: 'get', key })),
  { mode: 'count', criteria: { field: 'text', op: 'gt', value: '1' } },
  { mode: 'find', criteria: [], order_by: 'text', order: 'desc', cursor: null },
  { mode: 'aggregate', aggregates: [{ fn: 'sum', field: 'price' }], group_by: ['n'], order_by: 'n' },
  { mode: 'get-file', filename: 'note' },
];
const OTHER_USES: readonly Request[] = [
  { mode: 'history', key: 'k1' },
  { mode: 'bulk-update', criteria: { field: 'n', op: 'lt', value: 40 }, value: { text: 'new' } },
  { mode: 'vacuum' },
];

/** How the files are stored. */
interface Form {
  readonly keys?: typeof KEYS;
  readonly compression?: object;
}

interface Crashed {
  readonly form: Form;
  readonly disk: FaultyDisk;
  readonly backupPath: unknown;
  /** The replies to READS at the checkpoint, which the backup holds too, and after each commit of the journal. */
  readonly answers: readonly Request[][];
}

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

async function crash(form: Form): Promise<Crashed> {
  const disk = new FaultyDisk();
  const first = await new Simulation(disk, new Random(1), { ...OPTIONS, ...form }).start();
  const replies = await send(first, CHECKPOINTED);
  const backupPath = replies.at(-1)?.path;
  await first.stop();
  const second = await new Simulation(disk, new Random(1), { ...QUIET, ...form }).start();
  const answers = [await send(second, READS)];
  for (const request of JOURNALLED) {
    replies.push(...(await send(second, [request])));
    answers.push(await send(second, READS));
  }
  ok(replies.every(({ error }) => error === undefined));
  ok(answers.flat().every(({ code }) => code === undefined || code === 'not_found'));
  return { form, disk: disk.afterKill(), backupPath, answers };
}

const CHANGES = {
  damaged: (random: Random, _: string, bytes: Buffer) => damage(random, bytes),
  forged: forge,
  tampered: tamper,
};

/** Only a forger has the key, so only a forgery can put other content behind the checksums. */
interface Change {
  readonly how: keyof typeof CHANGES;
  readonly ending: string;
}

function hostOf(disk: FaultyDisk, keys: Form['keys']) {
  return withEncryption({ ...nodeHost(() => {}), disk: disk.connect(queueMicrotask) }, ROOT, keys);
}

function withChangedFile({ disk: original, form }: Crashed, random: Random, { how, ending }: Change): FaultyDisk {
  const copy = original.afterKill();
  const { disk } = hostOf(copy, how === 'forged' ? form.keys : undefined);
  const { path } = random.pick(copy.files().filter((file) => file.path.endsWith(ending)));
  const bytes = CHANGES[how](random, ending, readWholeFile(disk, path) ?? Buffer.of());
  disk.open(path, 'create').write(bytes, 0, bytes.length, 0);
  return copy;
}

/** The end of a journal may look torn, and then its last commits are gone. */
function checkAnswers(
  { answers }: Crashed,
  replies: readonly Request[],
  { ending }: Change,
  isRestored: boolean,
): void {
  const isJournal = ending === '.segment' || ending === '/head';
  const allowed = isJournal ? answers : [isRestored ? answers[0] : answers[answers.length - 1]];
  const isRefusal = ({ code }: Request) => code === 'data_damaged' || code === 'format_too_new';
  const wrongIn = (truth: readonly Request[]) =>
    replies.find((reply, place) => !isRefusal(reply) && !isDeepStrictEqual(reply, truth[place]));
  const wrong = allowed.map(wrongIn);
  ok(wrong.includes(undefined), `damage to ${ending} is served: ${JSON.stringify(wrong.at(-1))}`);
}

async function use(crashed: Crashed, disk: FaultyDisk, random: Random, change: Change): Promise<void> {
  const isForged = change.how === 'forged';
  const simulation = new Simulation(disk, random, { ...QUIET, ...crashed.form });
  const defects = JSON.stringify(simulation.defects());
  ok(!/Cannot read|out of range|outside the bounds|is not (a function|iterable)/.test(defects), `check: ${defects}`);
  // Content that is well formed but contradicts another file can only stop at an assertion; then `check` must see it.
  const isExplained = (message: unknown) =>
    isForged && defects !== '[]' && String(message).includes('broken invariant');
  const started = await simulation.start().catch((error) => isExplained(error) || refusal(error));
  if (started !== simulation) return;
  const isBackup = change.ending === '/catalog' || change.ending === '.records';
  const restore = { mode: 'restore', from: crashed.backupPath, force: true };
  const restoring = await send(simulation, isBackup ? [{ mode: 'list-backups' }, restore] : []);
  const answers = await send(simulation, READS);
  for (const reply of [...restoring, ...answers, ...(await send(simulation, OTHER_USES))]) {
    ok(reply.code !== 'internal_error' || isExplained(reply.error), String(reply.error));
  }
  if (!isForged) checkAnswers(crashed, answers, change, restoring.at(-1)?.status === 'restored');
}

async function repair({ form }: Crashed, disk: FaultyDisk, { how }: Change): Promise<void> {
  const host = hostOf(disk, form.keys);
  const outcome = await repairRoot(host, ROOT, () => {}).catch((error) => refusal(error) && String(error.code));
  // Damage to several bytes of a header can pass for a newer format.
  if (how !== 'damaged' || outcome === 'format_too_new') return;
  deepStrictEqual([outcome, checkRoot(host, ROOT).defects], [undefined, []]);
}

async function play(crashed: Crashed, random: Random, change: Change): Promise<void> {
  const disk = withChangedFile(crashed, random, change);
  const unlocked = attempt(() => keysOf(disk.connect(queueMicrotask), ROOT, crashed.form.keys?.secret));
  if (unlocked === REFUSED) return ok(change.how !== 'damaged', `damage to ${change.ending} passes for a wrong key`);
  await repair(crashed, disk.afterKill(), change);
  await use(crashed, disk, random, change);
}

const ENDINGS = Object.keys(LAYOUTS);
const LZ4 = { method: 'lz4', level: 0, minBytes: 30 };
const ZSTD = { method: 'zstd', level: 3, minBytes: 30 };

describe.each<[string, Form, string[], Change['how'][]]>([
  ['plain', {}, ENDINGS, ['damaged', 'forged']],
  ['lz4', { compression: LZ4 }, ['.shard'], ['damaged', 'forged']],
  ['zstd', { compression: ZSTD }, ['.shard'], ['damaged', 'forged']],
  ['encrypted', { keys: KEYS }, ENDINGS, ['damaged', 'tampered']],
  ['encrypted zstd', { keys: KEYS, compression: ZSTD }, ['.shard'], ['damaged', 'tampered', 'forged']],
])('%s', (name, form, endings, ways) => {
  let crashed: Crashed;
  beforeAll(async () => {
    crashed = await crash(form);
  });
  test.each(ways)('%s', (how) =>
    campaign(`${name} ${how}`, Math.max(2, endings.length), (random, round) =>
      play(crashed, random, { how, ending: endings[round % endings.length] }),
    ),
  );
});
