/** Files that go in or come out through the real binary and server mean what they say, or the command stops. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import iconv from 'iconv-lite';
import { beforeAll, describe, expect, test } from 'vitest';
import { servedWorkplace } from './support.js';

let place;
beforeAll(async () => {
  place = await servedWorkplace();
  await sql('CREATE DATABASE shop');
});

const pathOf = (name) => join(place.folder, name);
const cli = (line, options = {}) => place.cli([...line.split(' '), '--db', 'shop'], options);
const tables = async () => (await place.client.ask('list-objects', {})).objects;
const refusal = (pattern) => ({ code: 1, stdout: '', stderr: expect.stringMatching(pattern) });

async function sql(text, dir = 'shop') {
  const reply = await place.client.ask('sql', { sql: text, dir });
  expect(reply.error).toBeUndefined();
  return reply.rows;
}

describe.concurrent('import', () => {
  test.each([
    ['lists', 'id,v\n1,"101,102"\n2,"103,104,105"\n', /line 3: .*--text v/s, '--text v', [1, '101,102']],
    ['marks', 'lat;kg\n51.507;3,5\n', /line 2: "51.507".*--decimal/s, '--decimal point', [51.507, '3,5']],
    ['titled', 'Rain, north bank\nday,rain\nMon,wet\n', /--header-line 2/, '--header-line 2', ['Mon', 'wet']],
    ['unnamed', 'name,,\nAda,x,y\nBob,z,w\n', /--header-line 1/, '--header-line 1', ['Ada', 'x', 'y']],
    ['czech', iconv.encode('town\nTřebíč\n', 'cp1250'), /line 2.*--encoding/s, '--encoding windows-1250', ['Třebíč']],
  ])('of %s.csv stops, and names the flag that settles it', async (name, content, message, flags, row) => {
    writeFileSync(pathOf(`${name}.csv`), content);
    expect(await cli(`import ${name}.csv`)).toEqual(refusal(message));
    expect(await tables()).not.toContain(name);
    expect(await cli(`import ${name}.csv ${flags}`)).toMatchObject({ code: 0 });
    expect((await sql(`SELECT * FROM ${name} ORDER BY 1`))[0]).toEqual(row);
  });

  test('takes objects that are printed one after another as rows', async () => {
    writeFileSync(pathOf('printed.json'), '{\n  "n": 1\n}\n{\n  "n": 2\n}{"n":3} {"n":4}\n');
    expect(await cli('import printed.json')).toMatchObject({ code: 0 });
    expect(await sql('SELECT n FROM printed ORDER BY n')).toEqual([[1], [2], [3], [4]]);
  });

  test('names the syntax error when every line of JSON is broken', async () => {
    writeFileSync(pathOf('python.jsonl'), "{'n': 1}\n{'n': 2}\n");
    expect(await cli('import python.jsonl')).toEqual(refusal(/line 1: invalid JSON: expected a quoted name/));
  });
});

describe('a file that is not UTF-8', () => {
  const towns = () => sql('SELECT key, name FROM towns ORDER BY key');
  const write = (name, text) => writeFileSync(pathOf(name), iconv.encode(text, 'cp1250'));
  beforeAll(() => place.client.run('create-object', { object: 'towns', fields: ['name:varchar:20'] }));

  test.each([
    ['sql --db shop -f', 'script', "\nINSERT INTO towns (key, name) VALUES ('script', 'Třebíč');"],
    ['bulk-insert shop towns', 'bulk', '{\n"bulk":{"name":"Třebíč"}}'],
  ])('is read by %s only with --encoding', async (command, key, text) => {
    write(key, text);
    const args = [...command.split(' '), key];
    const { code, stdout, stderr } = await place.cli(args);
    expect([code, stdout + stderr]).toEqual([1, expect.stringMatching(/line 2: this is not UTF-8 text.*--encoding/s)]);
    expect(await place.cli([...args, '--encoding', 'windows-1250'])).toMatchObject({ code: 0 });
    expect(await towns()).toContainEqual([key, 'Třebíč']);
  });

  test('is read by the server only with "encoding"', async () => {
    write('towns.txt', 'server,Třebíč\n');
    const request = { object: 'towns', file: pathOf('towns.txt') };
    expect(await place.client.ask('bulk-insert-delimited', request)).toMatchObject({
      code: 'file_unreadable',
      hint: expect.stringContaining('"encoding"'),
    });
    await place.client.run('bulk-insert-delimited', { ...request, encoding: 'windows-1250' });
    expect(await towns()).toContainEqual(['server', 'Třebíč']);
  });
});

describe('CSV', () => {
  const SELECT = 'SELECT * FROM cells';
  const lastLine = (text) => text.trimEnd().split(/\r?\n/).at(-1);
  const replyTo = async (mode, request) => lastLine(await place.client.text(mode, { format: 'csv', ...request }));

  beforeAll(async () => {
    const fields = ['a:text', 'b:text', 'formula:text', 'n:int', 'j:json', 'k:json'];
    await place.client.run('create-object', { object: 'cells', fields });
    await place.client.run('insert', {
      object: 'cells',
      key: 'k',
      value: { b: '', formula: ' =1+1', n: -1, j: -2, k: [1, 2] },
    });
  });

  test('has no formula, and NULL apart from the empty text, whoever writes it', async () => {
    const [object, escaping, line] = ['cells', { escape_formulas: true }, `k,,"",' =1+1,-1,-2,"[1,2]"`];
    const groups = { group_by: ['a', 'b', 'formula'], aggregates: [{ fn: 'count' }] };
    expect(await replyTo('find', { object, criteria: [], ...escaping })).toBe(line);
    expect(await replyTo('sql', { sql: SELECT, ...escaping })).toBe(line);
    expect(await replyTo('aggregate', { object, ...groups, ...escaping })).toBe(`,"",' =1+1,1`);
    // Import drops the spaces around a cell, so export quotes one that has any.
    expect(lastLine((await cli('export cells --spreadsheet')).stdout)).toBe(line.replace("' =1+1", '"$&"'));
    expect(lastLine((await cli('sql --format csv', { input: SELECT })).stdout)).toBe(line.replace("'", ''));
  });

  test('of a reply loads again as the same record', async () => {
    const data = (await replyTo('find', { object: 'cells', criteria: [] })).replace('k', 'again');
    await place.client.run('bulk-insert-delimited', { object: 'cells', data });
    expect(await sql(`SELECT a, b, formula FROM cells WHERE key = 'again'`)).toEqual([[null, '', ' =1+1']]);
  });

  test('with a title or a comment does not make records of them', async () => {
    const data = 'Stock,,\n,,\n# by Ada\nfull,x,y\nempty,,\n"bare"\n';
    const { inserted, rejected } = await place.client.ask('bulk-insert-delimited', { object: 'cells', data });
    expect([inserted, rejected.map(({ key }) => key)]).toEqual([3, ['Stock', '# by Ada']]);
    expect(await place.client.run('bulk-insert-delimited', { object: 'cells', data: 'p\nq\n' })).toEqual({
      inserted: 2,
    });
  });

  test('with text after a closing quote is refused by the server as by import', async () => {
    const problem = /line 2: there is text after a closing quote/;
    const data = 'key,a\nbad,"5" nail\n';
    expect((await place.client.ask('bulk-insert-delimited', { object: 'cells', data })).error).toMatch(problem);
    expect(await cli('import - --table cells', { input: data })).toEqual(refusal(problem));
  });
});

test("the server's table lines up wide characters, and lets no text steer the terminal", async () => {
  const query = { sql: "SELECT '東京' AS a, 'x' || chr(8238) AS b", format: 'table' };
  expect((await place.client.text('sql', query)).trimEnd()).toBe('a     b\n----  -------\n東京  x\\u202e\n(1 row)');
});

describe("JSON's null stays apart from NULL", () => {
  const COLUMNS = `(id INT PRIMARY KEY, a JSON, b JSON NOT NULL, c JSON DEFAULT '7')`;
  const ROWS = [
    [1, 'null', 'null', 'null'],
    [2, null, '"null"', null],
  ];
  const rowsOf = (table, dir = 'shop') =>
    sql(`SELECT id, CAST(a AS TEXT), CAST(b AS TEXT), CAST(c AS TEXT) FROM ${table} ORDER BY id`, dir);

  beforeAll(async () => {
    await sql('CREATE DATABASE nulls');
    await sql(`CREATE TABLE t ${COLUMNS}`, 'nulls');
    await sql(
      `INSERT INTO t VALUES (1, 'null'::json, 'null'::json, 'null'::json), (2, NULL, '"null"'::json, NULL)`,
      'nulls',
    );
    expect(await rowsOf('t', 'nulls')).toEqual(ROWS);
  });

  test.concurrent.each(['csv', 'json', 'jsonl'])('in an export as %s, and its import', async (format) => {
    await sql(`CREATE TABLE t_${format} ${COLUMNS}`);
    const script = `shardwell export t --db nulls --format ${format} | shardwell import - --db shop --table t_${format}`;
    expect(await place.shell(script)).toMatchObject({ code: 0 });
    expect(await rowsOf(`t_${format}`)).toEqual(ROWS);
  });

  test('in .backup and .restore, also from a file that does not list the nulls of a NOT NULL column', async () => {
    const restore = (file, dir) => cli('shell', { input: `CREATE DATABASE ${dir};\nUSE ${dir};\n.restore ${file}\n` });
    await place.cli(['shell', '--db', 'nulls'], { input: '.backup saved.json\n' });
    expect(await restore('saved.json', 'restored')).toMatchObject({ code: 0 });
    expect(await rowsOf('t', 'restored')).toEqual(ROWS);

    const unlisted = readFileSync(pathOf('saved.json'), 'utf8').replace(/"json_nulls":\[.*?\],/, '');
    writeFileSync(pathOf('unlisted.json'), unlisted);
    expect(await restore('unlisted.json', 'unlisted')).toMatchObject({ code: 0 });
    expect(await rowsOf('t', 'unlisted')).toEqual([[1, null, 'null', null], ROWS[1]]);
  });
});
