/** Mutants of valid requests against one real server. The valid ones go too, so that there is something to act on. */
import { ok } from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { MODES } from '../../dist/frontends/json/modes.js';
import { expectSound } from '../sql/support.js';
import type { Random } from '../support/random.js';
import { startProcess, temporaryFolder } from '../support/servers.js';
import { campaign, IS_LONG_RUN } from './campaign.js';
import { CONFORMANCE_REQUESTS, MANUAL_REQUESTS, type Request, STATEMENTS } from './corpus.js';
import { mutateBytes, mutateValue } from './mutate.js';

const USER = { user: 'ann', password: 'secret' };
const OTHER_REQUESTS: Request[] = [
  { mode: 'create-object', fields: ['n:int', 't:text', 'j:json'], indexes: ['n'] },
  { mode: 'edit-field', fields: ['n:long', 't:varchar:20'], allow_rename: true },
  { mode: 'bulk-insert', file: 'records.json' },
  { mode: 'put-file', filename: 'f', path: 'records.json' },
  { mode: 'begin', isolation: 'serializable' },
  { mode: 'savepoint', name: 's' },
  { mode: 'rollback', to: 's' },
  ...['commit', 'history', 'verify', 'backup', 'list-backups', 'whoami', 'logout'].map((mode) => ({ mode })),
  { mode: 'delete-backup', name: '20260101_000000' },
  { mode: 'diff', from: 1, to: 2 },
  { mode: 'restore', from: 'records.json', force: true },
  { mode: 'set-dir', max_bytes: 0, history_retain: '1h' },
  { mode: 'cancel', statement_id: 'sixteen characters' },
  { mode: 'add-user', ...USER },
  ...['set-password', 'login'].map((mode) => ({ mode, ...USER })),
  ...['grant', 'revoke'].map((mode) => ({ mode, user: USER.user, role: 'user' })),
  { mode: 'list-users' },
  { mode: 'remove-user', user: USER.user },
].map((request) => ({ dir: 'other', object: 'grant revoke'.includes(request.mode) ? null : 'o', ...request }));

const REQUESTS: Request[] = [
  ...MANUAL_REQUESTS,
  ...OTHER_REQUESTS,
  ...CONFORMANCE_REQUESTS,
  { mode: 'add-dir', dir: 'scripts' },
  ...STATEMENTS.map((sql) => ({ mode: 'sql', dir: 'scripts', sql })),
];
const MEMBERS = REQUESTS.flatMap((request) => Object.entries(request));
const DONORS = MEMBERS.map(([, value]) => value);
const WORDS = STATEMENTS.flatMap((sql) => sql.split(' '));
const MUTANTS_PER_ROUND = 4;

/** A path other than the test's own file, a name that climbs, or a spelling that could hide either. */
const LEAVES_FOLDER = /"(file|path|from)"(?!:("records\.json"|\d+)[,}])|\.\.[/\\]|\\u00[2-7]/;
/** Lines that rightly get no reply, several, or a late one. */
const IS_NOT_ONE_PROMPT_REQUEST = /^[^{]|^$|\n|wait_ms|timeout_ms/;

function mutateSql(random: Random, sql: string): string {
  const words = sql.split(' ');
  const word = random.chance(0.7) ? random.pick(WORDS) : random.pick(['NULL', "''", '-1', '1e308', '9'.repeat(19), '']);
  return words.toSpliced(random.below(words.length + 1), random.pick([0, 1, 1]), word).join(' ');
}

function mutantOf(random: Random, request: Request): Buffer {
  if (random.chance(0.1)) return mutateBytes(random, JSON.stringify(request));
  const { mode, dir, object, ...others } = request;
  if (typeof request.sql === 'string' && random.chance(0.8)) {
    return Buffer.from(JSON.stringify({ ...request, sql: mutateSql(random, request.sql) }));
  }
  const parameter = random.pick(MODES.get(String(mode))?.parameters ?? []);
  const meant = MEMBERS.filter(([name]) => name === parameter).map(([, value]) => value);
  const mutant = random.pick([
    () => mutateValue(random, request, DONORS),
    () => Object.assign({ mode, dir, object }, mutateValue(random, { comment: 0, ...others }, DONORS)),
    () => ({ ...request, [parameter]: random.pick(meant) }),
    () => ({ ...request, [parameter]: mutateValue(random, random.pick(meant), DONORS) }),
  ])();
  return Buffer.from(JSON.stringify(mutant));
}

test('there is a request of every mode to start from', () => {
  expect([...MODES.keys()].filter((name) => !REQUESTS.some(({ mode }) => mode === name))).toEqual([]);
});

test('no request gets internal_error, ends a worker or goes unanswered', async () => {
  const folder = join(temporaryFolder(), 'server');
  mkdirSync(folder);
  writeFileSync(join(folder, 'records.json'), '{"k":{"n":1}}');
  const server = await startProcess(folder, { WORKERS: 2, TIMEOUT: 2, QUERY_BUFFER_MB: 32, SYNC: 'none' });
  const client = await server.connect();
  await campaign('requests', 10, async (random, round) => {
    const request = REQUESTS[round % REQUESTS.length];
    const mutants = Array.from({ length: MUTANTS_PER_ROUND }, () => mutantOf(random, request));
    for (const line of [Buffer.from(JSON.stringify(request)), ...mutants]) {
      const text = line.toString();
      if (LEAVES_FOLDER.test(text) || IS_NOT_ONE_PROMPT_REQUEST.test(text)) continue;
      const reply = await client.raw(line);
      ok(
        !/"code":"(internal_error|unavailable|data_damaged|disk_error|write_failed)"/.test(reply),
        `${reply}\n${text}`,
      );
    }
  });
  expect(server.log().match(/.*ERROR.*/g)).toBeNull();
  await server.kill();
  // Whatever the mutants have stored must pass the readers of the journal, and then those of the manifests.
  if (IS_LONG_RUN) {
    expect(await (await startProcess(folder)).stop()).toBe(0);
    await expectSound(folder);
  }
});
