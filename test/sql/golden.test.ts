/**
 * Each script runs in a database of its own name. A request is SQL, in which `\n` is a line break and ` <- [...]` gives
 * the parameters; or, if it starts with `{`, a request of the JSON protocol.
 */
import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { connections, expectGolden } from '../support/golden.js';
import { interleavingOn } from '../support/interleaving.js';
import { startProcess, temporaryFolder } from '../support/servers.js';

const SCRIPTS = join(import.meta.dirname, 'scripts');
const NUMBER_MARK = '\u0001';

let server;
beforeAll(async () => {
  server = await startProcess(temporaryFolder(), { WORKERS: 2 });
});

function lineOf(request: string) {
  if (request.startsWith('{')) return request;
  const [sql, params] = request.split(' <- ');
  return `{"mode":"sql","sql":${JSON.stringify(sql.replaceAll('\\n', '\n'))}${params ? `,"params":${params}` : ''}}`;
}

/** JSON.parse would round the numbers. */
function rowsOf(text: string): string[] {
  const marked = text.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, (part) =>
    part[0] === '"' ? part : JSON.stringify(NUMBER_MARK + part),
  );
  const print = (value) => JSON.stringify(value).replace(/"\\u0001(.*?)"/g, '$1');
  return JSON.parse(marked).rows.map((row) => row.map(print).join(' | '));
}

function linesOf(text: string): string[] {
  const { error, code, line, column, hint, message, columns } = JSON.parse(text);
  if (error !== undefined) return [`${code} at ${line}:${column}: ${error}`, ...(hint ? [`hint: ${hint}`] : [])];
  return [...(message ? [message] : []), ...(columns ? [columns.join(' | '), ...rowsOf(text)] : [])];
}

/** What differs from run to run. The scripts' own values lie before 2020, and their UUIDs start with zeros. */
function masked(line: string) {
  return line
    .replace(/\b(?!00000000)[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}\b/g, '<uuid>')
    .replace(/\b20[2-9]\d-\d\d-\d\dT[\d:.]+Z/g, '<time>')
    .replace(/\b[12]\d{12}\b/g, '<milliseconds>')
    .replace(/\b[\da-f]{64}\b/g, '<hash>')
    .replace(/[\d.]+ ms/, '<duration>');
}

test.each(readdirSync(SCRIPTS))('%s', async (file) => {
  const database = basename(file, '.script');
  await (await server.connect()).run('add-dir', { dir: database });
  const [clientNamed, known] = [connections(server, {}), new Set()];
  const interleaving = await interleavingOn(server);
  const script = await expectGolden(join(SCRIPTS, file), async (name, request) => {
    const client = await clientNamed(name);
    if (!known.has(name)) await client.run('sql', { sql: `USE "${database}"` });
    known.add(name);
    const print = (text: string) => (request.startsWith('{') ? text.split('\n') : linesOf(text)).map(masked);
    return interleaving.step(name, client.raw(lineOf(request)).then(print));
  });
  expect(script).not.toContain('internal_error');
});

test('each example of HELP runs', async () => {
  const client = await server.connect();
  const examples = new Map<string, string>((await client.run('sql', { sql: 'HELP' })).rows);
  const first = ['CREATE DATABASE', 'USE', 'CREATE USER', 'CREATE TABLE', 'INSERT', 'UPDATE', 'BEGIN', 'SAVEPOINT'];
  const order = new Set([...first, 'ROLLBACK', 'RELEASE', 'COMMIT', ...examples.keys()]);
  for (const last of ['TRUNCATE', 'DROP']) if (order.delete(last)) order.add(last);
  for (const statement of order) await client.run('sql', { sql: examples.get(statement) });
  expect(order.size).toBe(examples.size);
});
