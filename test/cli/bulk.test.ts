import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { ItemSplitter } from '../../dist/cli/item-splitter.js';
import { testWith } from '../deploy/programs.js';
import { BINARY } from '../support/servers.js';
import { fakeServer, launch, servedWorkplace } from './support.js';

let place;
let objects = 0;
beforeAll(async () => {
  place = await servedWorkplace({ MAX_REQUEST_SIZE: 4096 });
});

async function newObject() {
  const object = `o${objects++}`;
  await place.client.run('create-object', { object, fields: ['text:varchar:9000', 'n:long'] });
  return object;
}

function load(command, object, content, ...flags) {
  writeFileSync(join(place.folder, 'in.json'), content);
  return place.cli([command, 'shop', object, 'in.json', ...flags]);
}

const sizeOf = (object) => place.client.ask('size', { object });
const pairs = (count, text = 'x') => Array.from({ length: count }, (_, n) => ({ key: `k${n}`, value: { text, n } }));
const VALUE = '{"text":"é😀 \\"],","n":9007199254740993}';
const PRETTY = `[\r\n  {\r\n    "id": "a",\r\n    "data": ${VALUE}\r\n  }\r\n]\r\n`;

test.each([
  ['an object', `{"a":${VALUE}}`],
  ['key and value', `[{"key":"a","value":${VALUE}}]`],
  ['id and data, with a byte-order mark and CRLF', `\ufeff${PRETTY}`],
  ['UTF-16LE', Buffer.from(`\ufeff${PRETTY}`, 'utf16le')],
  ['UTF-16BE', Buffer.from(`\ufeff${PRETTY}`, 'utf16le').swap16()],
])('records as %s arrive exactly', async (_, content) => {
  const object = await newObject();
  expect(await load('bulk-insert', object, content)).toEqual({ code: 0, stdout: '{"inserted":1}\n', stderr: '' });
  expect(await place.client.text('get', { object, key: 'a' })).toBe(VALUE);
});

test('input far above MAX_REQUEST_SIZE gives one reply, whose indexes count from its start', async () => {
  const object = await newObject();
  const records = pairs(1000);
  records[3].value.n = 'three';
  records[500].value.text = 'x'.repeat(5000);
  records[998].value.colour = 'red';
  const { code, stdout, stderr } = await place.cli(['bulk-insert', 'shop', object], { input: JSON.stringify(records) });
  expect([code, stderr, await sizeOf(object)]).toEqual([1, '', 997]);
  expect(JSON.parse(stdout)).toMatchObject({
    inserted: 997,
    errors: 3,
    error: 'some_records_dropped',
    rejected: [
      { index: 3, key: 'k3' },
      { index: 500, key: 'k500', error: 'Request too large (max 4095 bytes)' },
      { index: 998, key: 'k998' },
    ],
  });

  const keys = records.map(({ key }) => key);
  const refused = await load('bulk-delete', object, JSON.stringify(keys.with(900, 'k'.repeat(65))));
  const [, applied, deleted] = /^The first (\d+) keys were applied: \{"deleted":(\d+)\}/
    .exec(refused.stderr)
    .map(Number);
  expect(refused).toMatchObject({ code: 1, stdout: expect.stringContaining('(record 900)') });
  expect(await sizeOf(object)).toBe(997 - deleted);
  expect(await place.client.ask('not-exists', { object, keys: keys.slice(applied - 1, applied + 1) })).toEqual([
    keys[applied - 1],
  ]);
  expect(await load('bulk-delete', object, JSON.stringify(keys))).toMatchObject({
    code: 0,
    stdout: `{"deleted":${997 - deleted}}\n`,
  });
});

test.each([
  ['', /in.json is empty/],
  ['key,text\na,b\n', /line 1: expected JSON records/],
  ['[\n{"key":"a","value":{}},\n]', /line 3: invalid JSON: expected a value/],
  ['[\n{"key":"a","value":{"text":"open}},\n{}]', /line 2: invalid JSON/],
  ['[{"key":"a","value":{}}', /at the end of the input/],
  ['{"id":"a","data":{}}\n{"id":"b","data":{}}\n', /line 1: expected records\nThe records must be one array/],
  ['[{"key":"a","value":{}}]\n[]', /line 2: unexpected text after/],
  [Buffer.from('{\n"a":{"text":"é"}}', 'latin1'), /line 2: this is not UTF-8/],
])('%j is refused with its place, and writes nothing', async (content, message) => {
  const object = await newObject();
  const { code, stderr } = await load('bulk-insert', object, content);
  expect([code, await sizeOf(object)]).toEqual([1, 0]);
  expect(stderr).toMatch(message);
  expect(stderr).toContain('Nothing was written.');
});

test('a fault at the end of a large file is found first; in a pipe, the message says how far it got', async () => {
  const received = [];
  const port = await fakeServer(({ records }) => `{"inserted":${received.push(...records) && records.length}}`);
  const broken = JSON.stringify(pairs(10_000, 'x'.repeat(1000))).slice(0, -1);
  expect(await load('bulk-insert', 'o', broken, '--port', port)).toMatchObject({ code: 1 });
  expect(await place.shell(`shardwell bulk-insert shop o --port ${port} < in.json`)).toMatchObject({ code: 1 });
  expect(received).toEqual([]);
  const { code, stderr } = await place.shell(`cat in.json | shardwell bulk-insert shop o --port ${port}`);
  expect([code, received.length > 0]).toEqual([1, true]);
  expect(stderr).toContain(`The first ${received.length} records were applied`);
});

test('a lost connection or an interruption says which records are in doubt', async () => {
  writeFileSync(join(place.folder, 'in.json'), JSON.stringify(pairs(100)));
  for (const [signal, exitCode] of [
    [undefined, 1],
    ['SIGINT', 130],
  ]) {
    const counts = [];
    const port = await fakeServer(({ records }, line) => {
      if (line.length > 1023) {
        return '{"error":"Request too large (max 1023 bytes)"}';
      }
      if (counts.push(records.length) === 1) {
        return `{"inserted":${records.length}}`;
      }
      return signal && child.kill(signal) && ended.then(() => undefined);
    });
    const args = [BINARY, 'bulk-insert', 'd', 'o', 'in.json', `--port=${port}`];
    const { child, ended } = launch(process.execPath, args, place.folder);
    const { code, stderr } = await ended;
    expect(code).toBe(exitCode);
    expect(stderr).toMatch(
      new RegExp(`first ${counts[0]} records were applied.*next ${counts[1]} records were not confirmed`),
    );
  }
});

testWith('script')('stdin is read from where the shell left it, and a terminal gets a progress bar', async () => {
  const object = await newObject();
  writeFileSync(join(place.folder, 'in.json'), `a heading\n${JSON.stringify(pairs(2))}`);
  const command = `{ read -r _; shardwell bulk-insert shop ${object}; } < in.json`;
  expect(await place.run('script', ['-qec', command, '/dev/null'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Sending \[.*\{"inserted":2\}/s),
  });
});

function split(bytes, step) {
  const splitter = new ItemSplitter('text', 'records');
  const items = [];
  for (let at = 0; at < bytes.length; at += step) {
    items.push(...splitter.push(bytes.subarray(at, at + step)));
  }
  splitter.end();
  return JSON.parse(splitter.keyed ? `{${items}}` : `[${items}]`);
}

test('however the input is cut or damaged, the splitter agrees with JSON.parse', () => {
  const outcome = (parse) => {
    try {
      return JSON.stringify(parse());
    } catch (error) {
      return error.code === 'invalid_json' || error instanceof SyntaxError ? 'refused' : error;
    }
  };
  const punctuation = fc.constantFrom(...'"\\,[]{}: \n');
  const text = fc.string({ unit: fc.oneof(punctuation, fc.constantFrom('é', 'a')) });
  const value = fc.oneof(text, fc.array(text), fc.jsonValue({ maxDepth: 2 }));
  const documents = fc.oneof(fc.array(value), fc.dictionary(text, value));
  const damage = fc.option(fc.tuple(fc.nat(), fc.oneof(punctuation, fc.constant(''))), { freq: 2 });
  fc.assert(
    fc.property(documents, fc.nat(2), fc.integer({ min: 1, max: 40 }), damage, (document, indent, step, edit) => {
      const characters = [...JSON.stringify(document, undefined, indent)];
      if (edit) {
        characters[1 + (edit[0] % (characters.length - 1))] = edit[1];
      }
      const json = characters.join('');
      expect(outcome(() => split(Buffer.from(json), step))).toBe(outcome(() => JSON.parse(json)));
    }),
    { numRuns: 3000, seed: 1 },
  );
});
