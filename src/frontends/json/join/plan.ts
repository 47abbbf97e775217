/** Reads the `join` parameter, checking every name and the caller's right to every object. */

import { didYouMean, excerpt, ShardwellError } from '../../../base/errors.js';
import { type Json, type JsonObject, scalarText } from '../../../base/json/json-reader.js';
import type { Schema } from '../../../catalog/schema.js';
import { isJoined, KEY_OPERAND, type Operand, sameOperand } from '../../../catalog/table.js';
import type { Table } from '../../../engine/tables/table.js';
import type { JoinLink } from '../../../plan/plan.js';
import type { Call } from '../call.js';
import { badParameter, listOf } from '../request.js';

const MAX_JOINS = 16;
const JOIN_KEYS = ['object', 'local', 'remote', 'as', 'type', 'fields'];

export interface Join {
  readonly table: Table;
  readonly alias: string;
  readonly isInner: boolean;
  readonly link: JoinLink;
  readonly remote: Operand;
  readonly columns: readonly { readonly name: string; readonly operand: Operand }[];
}

function badJoin(problem: string, hint?: string): ShardwellError {
  return new ShardwellError('invalid_request', `bad join: ${problem}`, hint);
}

export function parseJoins(call: Call, driver: Schema): Join[] {
  const entries = call.request.json('join');
  if (!Array.isArray(entries) || entries.length > MAX_JOINS) {
    throw badParameter('join', `an array of at most ${MAX_JOINS} joins`);
  }
  const joins = entries.map((entry) => parseJoin(call, driver, entry));
  const aliases = [call.object, ...joins.map(({ alias }) => alias)];
  const repeated = aliases.find((alias, index) => aliases.indexOf(alias) < index);
  if (repeated !== undefined) {
    throw badJoin(`the name [${excerpt(repeated)}] is used twice`, 'Give the join another name with "as".');
  }
  return joins;
}

function parseJoin(call: Call, driver: Schema, entry: Json): Join {
  if (!(entry instanceof Map)) throw badJoin('each one is {"object","local","remote"}');
  const object = textOf(entry, 'object');
  call.access.require(call, 'r', { dir: call.dir, object });
  for (const key of entry.keys()) {
    if (!JOIN_KEYS.includes(key)) throw badJoin(`it has no "${excerpt(key)}"`, didYouMean(key, JOIN_KEYS));
  }
  const table = call.tableNamed(object);
  const type = textOf(entry, 'type', 'inner').toLowerCase();
  if (type !== 'inner' && type !== 'left') throw badJoin('"type" must be inner or left');
  const remote = remoteOf(table.schema, textOf(entry, 'remote'));
  return {
    table,
    alias: textOf(entry, 'as', object),
    isInner: type === 'inner',
    link: linkOf(driver.operand(textOf(entry, 'local')), table.schema, remote),
    remote,
    columns: columnsOf(table.schema, listOf(entry.get('fields') ?? undefined, 'fields')),
  };
}

function textOf(entry: JsonObject, key: string, fallback?: string): string {
  const text = scalarText(entry.get(key) ?? '');
  const given = text === '' ? fallback : text;
  if (given === undefined) throw badJoin(`it needs a name as "${key}"`);
  return given;
}

/** Here `key` is the record's key even if a field has that name, unless that field is indexed. */
function remoteOf(schema: Schema, name: string): Operand {
  const operand = schema.operand(name);
  if (schema.definition.indexes.some((index) => sameOperand(index.operand, operand))) return operand;
  if (name === 'key') return KEY_OPERAND;
  throw badJoin(`the remote field [${excerpt(name)}] must be "key" or indexed`, 'Use add-index first.');
}

function linkOf(local: Operand, schema: Schema, remote: Operand): JoinLink {
  if (!isJoined(local) || !isJoined(remote)) return { local, remoteFields: [schema.fieldOf(remote)] };
  if (local.length !== remote.length) throw badJoin(`"local" has ${local.length} parts, and "remote" ${remote.length}`);
  return { local, remoteFields: remote.map((id) => schema.fieldById(id)) };
}

function columnsOf(schema: Schema, listed: readonly string[] = []): Join['columns'] {
  const names = [...new Set(listed.map((name) => name.trim()))];
  const showsKey = names.includes('key') && schema.findField('key') === undefined;
  const chosen = showsKey ? names.filter((name) => name !== 'key') : names;
  const columns =
    chosen.length > 0
      ? chosen.map((name) => ({ name, operand: schema.operand(name) }))
      : schema.columns.map(({ name, id }) => ({ name, operand: id }));
  return showsKey ? [{ name: 'key', operand: KEY_OPERAND }, ...columns] : columns;
}
