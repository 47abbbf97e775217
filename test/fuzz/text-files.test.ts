/** The files that people write or bring: each is read, or refused with a code. */
import { deepStrictEqual, ok } from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'vitest';
import { Access } from '../../dist/access/access.js';
import { isPasswordHash } from '../../dist/access/passwords.js';
import { Input } from '../../dist/cli/input.js';
import { itemsOf } from '../../dist/cli/shell/backup-file.js';
import { BadRows } from '../../dist/cli/transfer/bad-rows.js';
import { piecesOf } from '../../dist/cli/transfer/pieces.js';
import { planImport } from '../../dist/cli/transfer/plan.js';
import { openRows } from '../../dist/cli/transfer/rows/open-rows.js';
import { loadSettings } from '../../dist/server/load-settings.js';
import { nodeDisk } from '../../dist/storage/disk/node-disk.js';
import type { Random } from '../support/random.js';
import { temporaryFolder } from '../support/servers.js';
import { attempt, campaign, REFUSED, refusal } from './campaign.js';
import { mutateBytes, mutateJson } from './mutate.js';

const ignore = () => {};

function mutateText(random: Random, text: string): Buffer {
  if (random.chance(0.1)) return mutateBytes(random, Buffer.from(`\ufeff${text}`, 'utf16le'));
  return /^(\[|\{"version)/.test(text) ? mutateJson(random, text) : mutateBytes(random, text);
}

const HASH = `$argon2id$v=19$m=19456,t=2,p=1$${'A'.repeat(22)}$${'A'.repeat(43)}`;
const ACCESS_FILES = Object.entries({
  'dirs.conf': '# tenants\nshop\nbank\n',
  'tokens.conf': 'first:r\nsecond\r\nthird:rwx\n',
  'allowed_ips.conf': '192.0.2.1\n10.0.0.0/8\n2001:db8::/32\n::ffff:192.0.2.7\n',
  'users.json': JSON.stringify({
    version: 1,
    users: [{ name: 'ann', hash: HASH, roles: [{ role: 'user', dir: 'a' }] }],
  }),
});

test('the conf files and the users file', () => {
  const root = temporaryFolder();
  const host = { disk: nodeDisk, log: ignore, clock: { now: () => 0, elapsed: () => 0 }, randomBytes: Buffer.alloc };
  return campaign('access files', 80, (random) => {
    const [name, text] = random.pick(ACCESS_FILES);
    writeFileSync(join(root, name), mutateText(random, text));
    try {
      const access = attempt(() => new Access(host, { root, trustLoopback: true, reservedNames: [] }));
      if (access !== REFUSED) ok(access.users.list().every(({ hash }) => hash.startsWith('$argon2id$')));
    } finally {
      nodeDisk.remove(join(root, name));
    }
  });
});

test.each([
  ['m=19456', 'm=4000000000'],
  ['t=2', 't=4000000000'],
])('a hash with %s is taken, and one with %s is not', (usual, ruinous) => {
  deepStrictEqual([HASH, HASH.replace(usual, ruinous)].map(isPasswordHash), [true, false]);
});

const SETTINGS = `# settings\nexport PORT=9199\nDB_ROOT="./db"\nWORKERS=2 # two\nSYNC='group'\nTIMEOUT=30
HISTORY_RETAIN=1h\nBIND=127.0.0.1\nPROXY_FROM=10.0.0.0/8,::1\nMAX_REQUEST_SIZE=1048576\nLOG_LEVEL=3\n`;

test('db.env', () => {
  const folder = temporaryFolder();
  ok(attempt(() => loadSettings({}, {}, folder)) !== REFUSED);
  return campaign('db.env', 50, (random) => {
    writeFileSync(join(folder, 'db.env'), mutateText(random, SETTINGS));
    const loaded = attempt(() => loadSettings({}, {}, folder));
    if (loaded !== REFUSED) ok(!Object.values(loaded.settings).some(Number.isNaN));
  });
});

const path = join(temporaryFolder(), 'file');

async function withInput(bytes: Buffer, read: (input: Input) => Promise<void>): Promise<void> {
  writeFileSync(path, bytes);
  const input = Input.open(path);
  await read(input)
    .catch(refusal)
    .finally(() => input.close());
}

const TABLES = [
  'id,name,price,day,ok\n1,"a ""b""\nc",1.50,2024-02-29,true\n2,é,-3e2,2024-03-01 10:00:00+01:00,false\n',
  'sep=;\r\nName;Sum;Day\r\nx;1.234,50;31.12.2023\r\ny;(7,00);01.02.24\r\n',
  'a\tb\n1\t{"x":[1]}\n\\N\t12:30\n',
  '[{"id":1,"tags":["a"],"at":"2024-01-01T00:00:00Z"},{"id":9007199254740993,"more":{"x":null},"n":1.5}]',
  '{"_id":"a","n":1}\n{"_id":"b","n":2.5,"t":"\\u00e9"}\n',
];

test('whatever import makes of a file is JSON', () =>
  campaign('import', 30, (random) =>
    withInput(mutateText(random, random.pick(TABLES)), async (input) => {
      const rows = await openRows(input, {}, [], ignore);
      const plan = await planImport(rows, 'table', {}, ignore);
      for await (const piece of piecesOf(rows, plan, new BadRows('file', true, ignore))) {
        for (const { json } of piece) ok(JSON.parse(json).value);
      }
    }),
  ));

const SHELL_BACKUP = JSON.stringify([
  {
    format: 'shardwell-backup',
    version: 1,
    tables: [
      { name: 'a', sql: ['CREATE TABLE a (n INT)'] },
      { name: 'b', definition: { fields: ['n:int'], splits: 8 } },
    ],
  },
  { table: 'a', record: { key: 'k', value: { n: 1 } } },
  { table: 'b', file: 'f', data: 'AAEC' },
  { table: 'b', sequence: 's', value: 7 },
]);

test("the shell's backup file", () =>
  campaign('shell backup', 40, (random) =>
    withInput(mutateText(random, SHELL_BACKUP), async (input) => {
      for await (const item of itemsOf(input)) if (item.kind === 'record') JSON.parse(item.json);
    }),
  ));
