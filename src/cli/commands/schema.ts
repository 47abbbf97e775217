/** `export-schema` and `import-schema`. The file is `{"version","dirs":[...],"objects":[definitions]}`. */

import { didYouMean, excerpt, ShardwellError } from '../../base/errors.js';
import { counted } from '../../base/text/counted.js';
import { definitionOf, readCatalog } from '../../client/catalog.js';
import type { Connection } from '../../client/connection.js';
import { isJsonObject, type Parameter, type Parameters, ReplyError } from '../../client/messages.js';
import type { Invocation } from '../command.js';
import { withConnection } from '../endpoint.js';
import { countLines, Input, jsonProblem } from '../input.js';
import { print } from '../output.js';
import { writeOutput } from './files.js';

/** The format is shard-db's, and so is its version. */
const VERSION = '2026.05';

const isText = (value: unknown): value is string => typeof value === 'string';
const isTexts = (value: unknown): value is string[] => Array.isArray(value) && value.every(isText);
const isFlag = (value: unknown): value is boolean => typeof value === 'boolean';
/** The protocol lets a number be quoted. */
const isNumber = (value: unknown): value is number | string => typeof value === 'number' || isText(value);

const ENTRY_MEMBERS = new Map<string, [(value: unknown) => value is Parameter, string]>([
  ['dir', [isText, 'a string']],
  ['object', [isText, 'a string']],
  ['fields', [isTexts, 'an array of strings']],
  ['indexes', [isTexts, 'an array of strings']],
  ['splits', [isNumber, 'a number']],
  ['max_key', [isNumber, 'a number']],
  ['auto_key', [isText, 'a string']],
  ['primary_key', [isTexts, 'an array of strings']],
  ['documents', [isFlag, 'true or false']],
  ['ttl_seconds', [isNumber, 'a number']],
]);

export async function exportSchema(invocation: Invocation): Promise<number> {
  const { out } = invocation.arguments;
  const { dirs, objects } = await withConnection(invocation, readCatalog);
  const text = `${JSON.stringify({ version: VERSION, dirs, objects: objects.map(definitionOf) }, undefined, 2)}\n`;
  const toStdout = out === '' || out === '-';
  if (toStdout) {
    await print(text);
  } else {
    writeOutput(out, text);
  }
  for (const { dir, object } of objects.filter(({ sql }) => sql)) {
    console.error(`warning: ${dir}/${object}: what only SQL can declare, such as checks and foreign keys, is left out`);
  }
  console.error(`exported ${counted(objects.length, 'object')}${toStdout ? '' : ` to ${out}`}`);
  return 0;
}

export async function importSchema(invocation: Invocation): Promise<number> {
  const input = Input.open(invocation.arguments.file, invocation.flags);
  const { dirs, objects } = parseSchema(input.name, await readJson(input));
  const mayExist = invocation.flags.has('--if-not-exists') || undefined;
  const counts = { created: 0, skipped: 0, failed: 0 };
  await withConnection(invocation, async (connection) => {
    for (const definition of objects) {
      const status = await attempt(connection, { mode: 'create-object', ...definition, if_not_exists: mayExist });
      counts[status === undefined ? 'failed' : status === 'exists' ? 'skipped' : 'created']++;
    }
    // Creating an object registers its tenant; only a tenant without any needs a request of its own.
    for (const dir of dirs.filter((name) => !objects.some((definition) => definition.dir === name))) {
      if ((await attempt(connection, { mode: 'add-dir', dir })) === undefined) {
        counts.failed++;
      }
    }
  });
  console.error(`import complete: created=${counts.created} skipped=${counts.skipped} failed=${counts.failed}`);
  return counts.failed === 0 ? 0 : 1;
}

/** The reply's status, or nothing if the server refused. */
async function attempt(connection: Connection, request: Parameters): Promise<string | undefined> {
  try {
    return (await connection.ask<{ status: string }>(request)).status;
  } catch (error) {
    if (!(error instanceof ReplyError)) {
      throw error;
    }
    console.error(`${[request.dir, request.object].filter(Boolean).join('/')}: ${error.message}`);
    return undefined;
  }
}

async function readJson(input: Input): Promise<unknown> {
  const bytes = Buffer.from(await input.whole());
  // JSON.parse does not say on which line a fault is.
  const reader = new (await import('../../base/json/json-reader.js')).JsonReader().reset(bytes, 0, bytes.length);
  try {
    reader.skip();
    reader.expectEnd();
  } catch (error) {
    const place = `${input.name}, line ${1 + countLines(bytes, reader.position)}`;
    throw new ShardwellError('invalid_json', `${place}: ${jsonProblem(error, bytes, reader.position)}`);
  }
  return JSON.parse(bytes.toString());
}

function parseSchema(name: string, schema: unknown): { dirs: string[]; objects: Parameters[] } {
  const { dirs = [], objects } = isJsonObject(schema) ? schema : {};
  if (!Array.isArray(objects) || !isTexts(dirs)) {
    const hint = 'It must be {"dirs":[...],"objects":[...]}, as export-schema writes it.';
    throw new ShardwellError('invalid_schema', `${name} is not a schema`, hint);
  }
  return { dirs, objects: objects.map((entry, index) => parseEntry(`${name}, object ${index + 1}`, entry)) };
}

function parseEntry(place: string, entry: unknown): Parameters {
  const refuse = (problem: string, hint?: string): ShardwellError =>
    new ShardwellError('invalid_schema', `${place}: ${problem}`, hint);
  if (!isJsonObject(entry)) {
    throw refuse('it must be a JSON object');
  }
  const definition: Record<string, Parameter> = {};
  for (const [name, value] of Object.entries(entry)) {
    const [fits, expected] = ENTRY_MEMBERS.get(name) ?? [];
    if (fits === undefined) {
      throw refuse(`unknown key "${excerpt(name)}"`, didYouMean(name, ENTRY_MEMBERS.keys()));
    }
    if (!fits(value)) {
      throw refuse(`"${name}" must be ${expected}`);
    }
    definition[name] = value;
  }
  const missing = ['dir', 'object', ...(definition.documents ? [] : ['fields'])].find((name) => !(name in definition));
  if (missing !== undefined) {
    throw refuse(`"${missing}" is missing`);
  }
  return definition;
}
