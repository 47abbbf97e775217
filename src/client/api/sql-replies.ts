/** The reply to a statement, as rows, as a result, or as text. */
import type { JsonReader } from '../../base/json/json-reader.js';
import { resultFooter } from '../../base/text/text-table.js';
import { rowsOf, tableOf } from '../result-rows.js';
import {
  arrayOf,
  converting,
  decode,
  type Read,
  readAny,
  readBlob,
  readDouble,
  readMembers,
  setMember,
} from './decode.js';
import type { QueryResult } from './types.js';

export interface SqlReply<Row> {
  readonly count: number;
  readonly message?: string;
  readonly columns?: string[];
  readonly rows?: Row[];
  readonly more?: boolean;
  readonly verb?: 'insert' | 'update' | 'delete';
  readonly primary_key?: string[];
  readonly record?: { readonly rows: Row[] };
}

const READ_BY_TYPE = new Map([
  ['decimal', converting('number', String)],
  ['double', readDouble],
  ['blob', readBlob],
]);

export function decodeSql<Row>(body: Buffer): SqlReply<Row> {
  return decode(body, readSqlReply);
}

/** The names and types come before the rows. */
function readSqlReply(reader: JsonReader): unknown {
  const reply: Record<string, unknown> = {};
  return readMembers(reader, reply, (name) => {
    if (name !== 'rows') return name === 'record' ? readSqlReply : readAny;
    const names = distinct(textsOf(reply.columns));
    reply.columns = names;
    return arrayOf(rowOf(names, textsOf(reply.types).map(readOfType)));
  });
}

function textsOf(list: unknown): string[] {
  return Array.isArray(list) ? list.map(String) : [];
}

function readOfType(type: string): Read {
  return type.endsWith('[]') ? arrayOf(readOfType(type.slice(0, -2))) : (READ_BY_TYPE.get(type) ?? readAny);
}

function rowOf(names: readonly string[], reads: readonly Read[]): Read {
  return (reader) => {
    const row = {};
    for (let more = reader.firstItem(), place = 0; more; more = reader.nextItem(), place++) {
      setMember(row, names[place], reads[place](reader));
    }
    return row;
  };
}

/** The second `id` becomes `id_2`, so that no column hides another. */
function distinct(names: readonly string[]): string[] {
  const taken = new Set<string>();
  return names.map((name) => {
    let free = name;
    for (let number = 2; taken.has(free) || (free !== name && names.includes(free)); number++)
      free = `${name}_${number}`;
    taken.add(free);
    return free;
  });
}

export function resultOf<Row>(reply: SqlReply<Row>): QueryResult<Row> {
  const { count, message, columns = [], rows = [], verb, primary_key: key, record } = reply;
  const result = { rows, columns, count, ...(message !== undefined && { message }) };
  if (verb === 'update') return { ...result, updatedCount: count };
  if (verb === 'delete') return { ...result, deletedCount: count };
  if (verb === undefined) return result;
  return {
    ...result,
    ...(record && { inserted: record.rows[0] }),
    insertedCount: count,
    primaryKey: key?.join() || null,
  };
}

export function textOf(body: Buffer): string {
  const rows = rowsOf(body);
  if (rows === undefined) return decodeSql(body).message ?? '';
  return [...tableOf(rows, 'plain').lines(), resultFooter(rows.rows.length)].join('\n');
}
