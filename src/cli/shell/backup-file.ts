/**
 * The file of `.backup`: one JSON array, so that it can be written and read an item at a time.
 *   {"format":"shardwell-backup","version":1,"database","tables":[{"name","sql":[...]} or {"name","definition":{...}}]}
 *   {"table","record":{"key","json_nulls"?,"value"}}
 *   {"table","file","data"}          a stored file, as base64
 *   {"table","sequence","value"}
 */

import { ShardwellError } from '../../base/errors.js';
import { isJsonObject, type Parameters, RawJson } from '../../client/messages.js';
import { rawMembers, rawText } from '../../client/raw-json.js';
import { is, tokensOf } from '../../sql/text/lexer.js';
import type { Input } from '../input.js';
import { ItemSplitter } from '../item-splitter.js';

export const FORMAT = 'shardwell-backup';
export const VERSION = 1;
const DEFINITION_MEMBERS = [
  'fields',
  'indexes',
  'splits',
  'max_key',
  'auto_key',
  'ttl_seconds',
  'primary_key',
  'documents',
];

export interface SavedTable {
  readonly name: string;
  /** The statements that make it; or the parameters of create-object, and the statements that add to that. */
  readonly sql: readonly string[];
  readonly definition: Parameters | undefined;
}

export type Item =
  | { readonly kind: 'header'; readonly tables: readonly SavedTable[] }
  | { readonly kind: 'record'; readonly table: string; readonly json: string }
  | { readonly kind: 'file'; readonly table: string; readonly name: string; readonly data: string }
  | { readonly kind: 'sequence'; readonly table: string; readonly name: string; readonly value: number };

export function notABackup(name: string, problem: string): ShardwellError {
  return new ShardwellError('invalid_json', `${name} is not a file of .backup: ${problem}`);
}

/** The header comes first, and every later item belongs to one of its tables. */
export async function* itemsOf(input: Input): AsyncGenerator<Item> {
  const splitter = new ItemSplitter(input.name, 'backup');
  let tables: ReadonlyMap<string, readonly string[]> | undefined;
  let count = 0;
  for await (const chunk of input.chunks()) {
    for (const text of splitter.push(chunk)) {
      const item = tables === undefined ? parseHeader(input.name, text) : parseItem(text, tables);
      count++;
      if (item === undefined) {
        throw notABackup(input.name, `item ${count} is no record, file or sequence of its tables`);
      }
      if (item.kind === 'header') tables = new Map(item.tables.map((table) => [table.name, requiredJsonOf(table)]));
      yield item;
    }
  }
  splitter.end();
  if (tables === undefined) throw notABackup(input.name, 'it is empty');
}

function parseHeader(name: string, text: string): Item {
  const header: unknown = JSON.parse(text);
  if (!isJsonObject(header) || header.format !== FORMAT) throw notABackup(name, `its "format" is not "${FORMAT}"`);
  if (typeof header.version === 'number' && header.version > VERSION) {
    const message = `${name} has format version ${header.version}; this release reads up to version ${VERSION}`;
    throw new ShardwellError('format_too_new', message, 'Run the release that wrote it, or a later one.');
  }
  const tables = Array.isArray(header.tables) ? header.tables.map(parseTable) : [undefined];
  if (header.version !== VERSION || !tables.every((table) => table !== undefined)) {
    throw notABackup(name, 'it needs a "version", and "tables" that each have a "name" and "sql" or a "definition"');
  }
  return { kind: 'header', tables };
}

function parseTable(table: unknown): SavedTable | undefined {
  if (!isJsonObject(table) || typeof table.name !== 'string') return undefined;
  const { name, sql = [], definition } = table;
  if (!Array.isArray(sql) || !sql.every((text) => typeof text === 'string')) return undefined;
  if (definition === undefined && sql.length > 0) return { name, sql, definition };
  if (!isJsonObject(definition) || !Object.keys(definition).every((key) => DEFINITION_MEMBERS.includes(key))) {
    return undefined;
  }
  const members = Object.entries(definition).map(([key, value]) => [key, new RawJson(JSON.stringify(value))]);
  return { name, sql, definition: Object.fromEntries(members) };
}

/** The json columns that are NOT NULL. Their null can only be JSON's, whether or not a record says so. */
function requiredJsonOf({ sql: [create = ''], definition }: SavedTable): string[] {
  const specs: unknown = definition?.fields instanceof RawJson ? JSON.parse(definition.fields.text) : [];
  const declared = (Array.isArray(specs) ? specs : []).flatMap(
    (spec) => /^([^:]+):json:(?:.*:)?not_null$/s.exec(spec)?.[1] ?? [],
  );
  const tokens = [...tokensOf(create)];
  const isRequired = (at: number): boolean =>
    is(tokens.at(at + 1), 'JSON') && is(tokens.at(at + 2), 'NOT') && is(tokens.at(at + 3), 'NULL');
  return [...declared, ...tokens.filter((_, at) => isRequired(at)).map(({ text }) => text)];
}

function withJsonNulls(record: Buffer, required: readonly string[]): string {
  const json = record.toString();
  if (required.length === 0 || !json.startsWith('{') || rawMembers(record).has('json_nulls')) return json;
  return `{"json_nulls":${JSON.stringify(required)},${json.slice(1)}`;
}

/** `tables` gives each one's required json columns. */
function parseItem(text: string, tables: ReadonlyMap<string, readonly string[]>): Item | undefined {
  if (!text.trimStart().startsWith('{')) return undefined;
  const members = rawMembers(Buffer.from(text));
  const [table, file, data, sequence, value] = ['table', 'file', 'data', 'sequence', 'value'].map((name) => {
    const member = members.get(name);
    return member && rawText(member);
  });
  const record = members.get('record');
  if (table === undefined || !tables.has(table)) return undefined;
  if (record !== undefined) return { kind: 'record', table, json: withJsonNulls(record, tables.get(table) ?? []) };
  if (file !== undefined && data !== undefined) return { kind: 'file', table, name: file, data };
  if (sequence === undefined || !Number.isSafeInteger(Number(value))) return undefined;
  return { kind: 'sequence', table, name: sequence, value: Number(value) };
}
