/** How import understands a file, in this process: its encoding, layout, spellings and types. */
import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { parseFieldSpec } from '../../dist/catalog/field-spec.js';
import { Input } from '../../dist/cli/input.js';
import { BadRows } from '../../dist/cli/transfer/bad-rows.js';
import { checkRows, piecesOf } from '../../dist/cli/transfer/pieces.js';
import { planImport } from '../../dist/cli/transfer/plan.js';
import { openRows } from '../../dist/cli/transfer/rows/open-rows.js';
import { temporaryFolder } from '../support/servers.js';

const path = join(temporaryFolder(), 'file');

/** The records that would be sent, with dates in ISO 8601, into a new table or one with these fields. */
async function read(content: string | Buffer, options = {}, specs?: string[]) {
  writeFileSync(path, content);
  const input = Input.open(path, new Map([['--encoding', options.encoding]]));
  const [notes, reports, records] = [[], [], []];
  const note = (text) => notes.push(text);
  const table = specs && { name: 't', fields: specs.map(parseFieldSpec), primaryKey: [], makesKeys: true };
  try {
    const rows = await openRows(input, options, table?.fields.map(({ name }) => name) ?? [], note);
    const plan = await planImport(rows, table ?? 't', options, note);
    const badRows = new BadRows('file', true, (text) => reports.push(...text.split('\n')));
    for await (const piece of piecesOf(rows, plan, badRows))
      records.push(...piece.map(({ json }) => json.slice(9, -1).replace(/"(\d{4})(\d\d)(\d\d)"/g, '"$1-$2-$3"')));
    badRows.flush();
    const types = plan.creation?.definition.match(/(?<=^ {2}".*" ).*?(?=,?$)/gm);
    return { records, types, reports, notes: notes.join('\n') };
  } finally {
    input.close();
  }
}

const refusalOf = (content, options = {}, specs = undefined) =>
  read(content, options, specs).then(
    () => 'accepted',
    ({ code, message, hint }) => `${code}: ${message.replace(path, 'file')} ${hint}`,
  );

const CLEAN = 'id,name,paid,since\n1,Zoë €,1234.50,2024-01-31\n2,Bob,-7.25,2024-02-03\n';
const FIELDS = ['id:long', 'name:text', 'paid:numeric:9,2', 'since:date'];
const withDates = (first, second) => CLEAN.replace('2024-01-31', first).replace('2024-02-03', second);
const SEMICOLONS = CLEAN.replaceAll(',', ';');

describe.each([
  ['a new table', undefined],
  ['an existing table', FIELDS],
])('into %s', (_, specs) => {
  test.each(
    Object.entries({
      'a byte-order mark': `\ufeff${CLEAN}`,
      'UTF-16LE': iconv.encode(CLEAN, 'utf-16le', { addBOM: true }),
      'UTF-16BE': iconv.encode(CLEAN, 'utf-16be', { addBOM: true }),
      'UTF-32': iconv.encode(CLEAN, 'utf-32le', { addBOM: true }),
      CRLF: CLEAN.replaceAll('\n', '\r\n'),
      CR: CLEAN.replaceAll('\n', '\r'),
      'no last line end': CLEAN.trim(),
      'empty rows': `\n${CLEAN.replaceAll('\n', '\n,,,\n  \n')}`,
      tabs: CLEAN.replaceAll(',', '\t'),
      pipes: CLEAN.replaceAll(',', '|'),
      'a sep line': `sep=;\n${SEMICOLONS}`,
      'decimal commas': SEMICOLONS.replace('1234.50', '1.234,50').replace('.25', ',25'),
      'thousands commas': CLEAN.replace('1234.50', '"1,234.50"'),
      exponents: CLEAN.replace('1234.50', '1.23450E+03').replace('-7.25', '−7.25'),
      'a title': `Members\n${CLEAN}`,
      'a padded title and details': `Members;;;\nExported:;2024-03-01;;\n;;;\n${SEMICOLONS}`,
      'a title with commas': `Members, paid, by date, north, south\n\n${CLEAN}`,
      'every cell quoted': CLEAN.replace(/[^,\n]+/g, '"$&"'),
      'spaces after delimiters': CLEAN.replaceAll(',', ', '),
      'a delimiter after each line': CLEAN.replaceAll('\n', ',\n'),
      'a delimiter after each row': CLEAN.replace(/\d\n/g, (end) => `${end[0]},\n`),
      'days first': withDates('31/01/2024', '03/02/2024'),
      'months first': withDates('1/31/2024', '2/3/2024'),
      'dotted dates': withDates('31.01.2024', '3.2.2024'),
      'month names': withDates('31-Jan-2024', '"Saturday, February 3rd, 2024"'),
      'JSON Lines with a mark and CRLF':
        '\ufeff{"id":1,"name":"Zoë €","paid":1234.50,"since":"2024-01-31"}\r\n\r\n{"id":2,"name":"Bob","paid":-7.25,"since":"2024-02-03"}',
    }),
  )('a file with %s gives the rows of a clean one', async (_, content) => {
    expect(await read(content, {}, specs)).toMatchObject({
      records: [
        '{"id":1,"name":"Zoë €","paid":1234.50,"since":"2024-01-31"}',
        '{"id":2,"name":"Bob","paid":-7.25,"since":"2024-02-03"}',
      ],
      reports: [],
    });
  });
});

test.each([
  ['1|-2|9223372036854775807|-9223372036854775808', 'BIGINT'],
  ['1|9223372036854775809', 'TEXT'],
  ['1|007', 'TEXT'],
  ['+4930123|+4930124', 'TEXT'],
  ['12E3|1', 'TEXT'],
  ['555 123|555 124', 'TEXT'],
  ['192.168.100.200|100.100.100.100', 'TEXT'],
  ['1|"2"', 'TEXT'],
  ['1|2.125', 'DECIMAL(18,3)'],
  ['9223.000000000000001', 'DECIMAL(19,15)'],
  ['0.30000000000000004|1000', 'DOUBLE PRECISION'],
  ['1e+300|5e-324', 'DOUBLE PRECISION'],
  ['0.12345678901234567890123', 'DECIMAL'],
  ['TRUE|false|', 'BOOLEAN'],
  ['2024-02-29|2024-01-01 10:00', 'TIMESTAMP'],
  ['2023-02-29', 'TEXT'],
  ['2024-01-01T10:00:00.000001', 'TIMESTAMP'],
  ['2024-01-01T10:00:00.0000001', 'TEXT'],
  ['13/01/2024|01/13/2024', 'TEXT'],
  ['1.2.10|1.2.11', 'TEXT'],
  ['23:59:00', 'TIME'],
  ['|', 'TEXT'],
])('the cells %s are %s', async (cells, type) => {
  const lines = cells.split('|').map((cell) => `1,${cell}\n`);
  expect((await read(`id,v\n${lines.join('')}`)).types).toEqual(['BIGINT', type]);
});

test('the last row of a long file counts for the type, and the reason is noted', async () => {
  const content = `id,v\n${'1000000000000,5000000000000\n'.repeat(10_000)}2,n/a\n`;
  expect(await read(content)).toMatchObject({
    types: ['BIGINT', 'TEXT'],
    notes: expect.stringMatching(/10002.*--null/),
  });
  expect((await read('id,v\n1,5\n2,n/a\n', { nullText: 'n/a' })).records).toEqual([
    '{"id":1,"v":5}',
    '{"id":2,"v":null}',
  ]);
});

test('JSON keeps its kinds', async () => {
  const { types, records } = await read('[{"a":"1","b":1,"c":{"x":\n1.10},"d":1e400},{"b":"1","e":true,"a":""}]');
  expect(types).toEqual(['TEXT', 'JSON', 'JSON', 'JSON', 'BOOLEAN']);
  expect(records).toEqual(['{"a":"1","b":1,"c":{"x":1.10},"d":1e400}', '{"b":"1","e":true,"a":""}']);
});

test.each([
  ['d,n\n01/02/2024,1\n', /line 2: "01\/02\/2024".*--date-order/, { dateOrder: 'mdy' }, '{"d":"2024-01-02","n":1}'],
  ['a;n\nx;1.234\n', /line 2: "1.234".*--decimal/, { decimal: ',' }, '{"a":"x","n":1234}'],
  ['a,n\nx,"1,234"\n', /line 2: "1,234".*--decimal/, { textColumns: ['N'] }, '{"a":"x","n":"1,234"}'],
  ['a,b;c\nx,y;z\n', /"," or ";".*--delimiter/, { delimiter: ';' }, '{"a,b":"x,y","c":"z"}'],
  ['name\nLee, Ada\nRoy, Bob\n', /single column.*--delimiter/, { delimiter: '|' }, '{"name":"Lee, Ada"}'],
  ['1,Ada\n2,Bob\n', /line 1.*looks like data.*--columns/, { columns: ['n', 'a'] }, '{"n":1,"a":"Ada"}'],
  ['Who,,Where\na,b,c\nx,y,z\n', /--header-line 1 or --header-line 2/, { headerLine: 2 }, '{"a":"x","b":"y","c":"z"}'],
  ['Sales, 2024\na,n\nx,1\n', /--header-line 1 or --header-line 2/, { headerLine: 2 }, '{"a":"x","n":1}'],
  [iconv.encode('a\nПривет\n', 'cp1251'), /line 2.*--encoding/, { encoding: 'cp1251' }, '{"a":"Привет"}'],
  [
    iconv.encode('a\nMüller, Zoë; Chloé\n', 'macintosh'),
    /line 2.*--encoding/,
    { encoding: 'macintosh', delimiter: '|' },
    '{"a":"Müller, Zoë; Chloé"}',
  ],
  [iconv.encode('a\n5 €\n', 'cp1252'), /line 2.*--encoding/, { encoding: 'windows-1252' }, '{"a":"5 €"}'],
  [iconv.encode('a\nZoë\n', 'utf-16be'), /line 1.*--encoding/, { encoding: 'UTF-16BE' }, '{"a":"Zoë"}'],
  ['a\tn\nx\t1,200\ny\t1,200,300\n', /line 3.*list.*--decimal point/, { decimal: '.' }, '{"a":"x","n":1200}'],
  ['a\tn\n1.234\t0,5\n', /line 2: "1.234".*--decimal/, { decimal: ',' }, '{"a":1234,"n":0.5}'],
  ['n;a\n51.507;x\n4,5;y\n', /line 2: "51.507".*--decimal/, { decimal: ',' }, '{"n":51507,"a":"x"}'],
  [
    'a,b\n01/02/2024,12/31/2024\n',
    /line 2: "01\/02\/2024".*--date-order/,
    { dateOrder: 'mdy' },
    '{"a":"2024-01-02","b":"2024-12-31"}',
  ],
  ['Rain,north\nday,mm\nMon,3\n', /--header-line 1 or --header-line 2/, { headerLine: 2 }, '{"day":"Mon","mm":3}'],
  ['Rain; north\nday;sky\nMon;wet\n', /--header-line 2/, { headerLine: 2 }, '{"day":"Mon","sky":"wet"}'],
  [
    'name,\nAda,absent\nBob,4\nCy,absent\nDi,5\nEd,6\n',
    /--header-line 1 or --header-line 2/,
    { headerLine: 1 },
    '{"name":"Ada","column_2":"absent"}',
  ],
  ['{"rows":[{"a":1}]}', /one object.*--format jsonl/, { format: 'jsonl' }, '{"rows":[{"a":1}]}'],
])('%s is ambiguous until a flag settles it', async (content, refusal, options, record) => {
  expect(await refusalOf(content)).toMatch(refusal);
  expect((await read(content, options)).records[0]).toBe(record);
});

test.each([
  ['a;b\n51.507;3,5\n48.85;2\n', '{"a":51.507,"b":3.5}'],
  ['a;b\n1.234;x\n1.234,5;y\n', '{"a":1234,"b":"x"}'],
  ['name,,\nAda,1,2\nBob,3,4\n', '{"name":"Ada","column_2":1,"column_3":2}'],
  ['a,n\nAda,absent\nBob,4\nCy,absent\nDi,5\nEd,6\n', '{"a":"Ada","n":"absent"}'],
])('%s is settled by the cells of each column', async (content, record) => {
  expect((await read(content)).records[0]).toBe(record);
});

test('a broken line of JSON Lines is a bad row, and a fault among objects that span lines ends the import', async () => {
  expect(await read('{"a":1}\n{"a":2\n{"a":3}\n')).toMatchObject({
    records: ['{"a":1}', '{"a":3}'],
    reports: [expect.stringMatching(/line 2: invalid JSON/)],
  });
  expect(await refusalOf('{\n"a":1\n}\n{\n"a":\n}\n{\n"a":3\n}\n')).toMatch(/invalid_json: file, line 6/);
});

test('an object is whole wherever a slice ends', async () => {
  const rows = Array.from({ length: 9000 }, (_, n) => ({ n, text: `}\n{${n}` }));
  const { records } = await read(rows.map((row) => JSON.stringify(row, null, 2)).join('\n'));
  expect(records).toEqual(rows.map((row) => JSON.stringify(row)));
});

test.each([
  ['', /is empty/],
  [Buffer.concat([Buffer.from('a\né\n'), Buffer.of(0xe9, 10)]), /line 3: this is not UTF-8 text.*--encoding/],
  [Buffer.from('PK\x03\x04'), /workbook/],
  ['[{"a":1},\n{"a":}]', /invalid_json: file, line 2/],
  ['id,nmae\n1,x\n', /unknown_field.*Did you mean "name".*--skip-columns/],
  ['id,paid\n1,1.250\n2,"1,5"\n', /line 2: "1.250".*--decimal/],
  ['id,ID\n1,2\n', /Both "id" and "ID"/],
])('%s is refused', async (content, refusal) => {
  expect(await refusalOf(content, {}, FIELDS)).toMatch(refusal);
});

test.each([
  ['n:int', '1.5', /whole number/],
  ['n:int', '2147483648', /2147483647/],
  ['n:numeric:9,2', '1.005', /at most 2 decimals/],
  ['n:numeric:9,2', '1e-50', /at most 2 decimals/],
  ['n:double', '1e999', /fits a double/],
  ['n:date', '2024-01-31 10:00', /without a time/],
  ['n:date', '45322', /serial number/],
  ['n:date', '31/01/24', /--date-order/],
  ['n:datetime', '2024-01-31 10:00:00.5', /whole seconds/],
  ['n:datetime', '2024-01-31 10:00+01:00', /without a zone/],
  ['n:timestamp', '1700000000', /real date/],
  ['n:varchar:3', 'äö', /holds 3 bytes/],
  ['n:json', '{a}', /needs JSON/],
  ['n:int:not_null', '', /must have a value/],
])('%s refuses %s rather than change it', async (spec, cell, problem) => {
  const { records, reports } = await read(`id,n\n1,${cell}\n`, {}, ['id:int', spec]);
  expect([records, reports]).toEqual([[], [expect.stringMatching(problem)]]);
});

test.each([
  ['n:int', '(007)', '-7'],
  ['n:int', '12.0', '12.0'],
  ['n:bool', 'Yes', 'true'],
  ['n:time', '1:05 PM', '"13:05:00"'],
  ['n:date', '20240131', '"2024-01-31"'],
  ['n:timestamp', '1/31/2024 12:05 am +0100', '"2024-01-31T00:05:00+01:00"'],
])('%s takes %s', async (spec, cell, json) => {
  expect((await read(`N\n${cell}\n`, {}, [spec])).records).toEqual([`{"n":${json}}`]);
});

test('bad rows are named by the line on which they start, and take no good row with them', async () => {
  const { records, reports } = await read('a,n\n"two\r\nlines",1\nshort\n"open,2\nx,3\n"y",4\nTotal,8\n');
  expect(records).toEqual(['{"a":"two\\r\\nlines","n":1}', '{"a":"x","n":3}', '{"a":"y","n":4}']);
  expect(reports.join('\n')).toMatch(/^file, line 4: .*1 cell.*\n.*line 5: .*quote.*\n.*line 8: .*totals.*$/);
  expect((await read('a,n\nShell,1\nBP,2\nTotal,9\n')).records).toHaveLength(3);
  expect((await read('[\n{"a":1},\n\n7,\n{"a":1,\n"a":2}]')).reports.join()).toMatch(
    /line 4: .*object.*line 5: .*twice/,
  );
});

test('a row of units is a bad row, and does not make its columns text', async () => {
  expect(await read('a,n\n,kg\nx,1\ny,2\n')).toMatchObject({
    types: ['TEXT', 'BIGINT'],
    reports: [expect.stringMatching(/line 2: .*units/)],
  });
});

test('a single column may have decimal commas', async () => {
  expect((await read('kg\n1,5\n2\n2,25\n')).records).toEqual(['{"kg":1.5}', '{"kg":2}', '{"kg":2.25}']);
});

test('a character is whole wherever a slice ends', async () => {
  const texts = [1, 2, 3, 4].map((shift) => 'a'.repeat(shift) + '😀'.repeat(20_000));
  expect((await read(`v\n${texts.join('\n')}`)).records).toEqual(texts.map((v) => JSON.stringify({ v })));
});

test('a file that changes between the readings is refused', async () => {
  writeFileSync(path, CLEAN);
  const input = Input.open(path);
  const rows = await openRows(input, {}, [], () => {});
  const plan = await planImport(rows, 't', {}, () => {});
  appendFileSync(path, '3,Cy,1,2024-01-01\n');
  await expect(checkRows(rows, plan, new BadRows('file', false, () => {}))).rejects.toThrow(/changed while/);
  input.close();
});
