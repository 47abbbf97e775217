/**
 * The file of `.backup`: one JSON array, so that it can be written and read an item at a time.
 *   {"format":"shardwell-backup","version":1,"database","tables":[{"name","sql":[...]} or {"name","definition":{...}}]}
 *   {"table","record":{"key","value"}}
 *   {"table","file","data"}          a stored file, as base64
 *   {"table","sequence","value"}
 */
import { isJsonObject, type Parameters, RawJson } from '../../client/messages.js';
import { rawMembers, rawText } from '../../client/raw-json.js';
import { ShardwellError } from '../../values/errors.js';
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
  /** The statements that make it; or none, and the parameters of create-object. */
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
  let names: ReadonlySet<string> | undefined;
  let count = 0;
  for await (const chunk of input.chunks()) {
    for (const text of splitter.push(chunk)) {
      const item = names === undefined ? parseHeader(input.name, text) : parseItem(text, names);
      count++;
      if (item === undefined) {
        throw notABackup(input.name, `item ${count} is no record, file or sequence of its tables`);
      }
      if (item.kind === 'header') names = new Set(item.tables.map(({ name }) => name));
      yield item;
    }
  }
  splitter.end();
  if (names === undefined) throw notABackup(input.name, 'it is empty');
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
  const { name, sql, definition } = table;
  if (Array.isArray(sql) && sql.length > 0 && sql.every((text) => typeof text === 'string')) {
    return { name, sql, definition: undefined };
  }
  if (!isJsonObject(definition) || !Object.keys(definition).every((key) => DEFINITION_MEMBERS.includes(key))) {
    return undefined;
  }
  const members = Object.entries(definition).map(([key, value]) => [key, new RawJson(JSON.stringify(value))]);
  return { name, sql: [], definition: Object.fromEntries(members) };
}

function parseItem(text: string, tables: ReadonlySet<string>): Item | undefined {
  if (!text.trimStart().startsWith('{')) return undefined;
  const members = rawMembers(Buffer.from(text));
  const [table, file, data, sequence, value] = ['table', 'file', 'data', 'sequence', 'value'].map((name) => {
    const member = members.get(name);
    return member && rawText(member);
  });
  const record = members.get('record');
  if (table === undefined || !tables.has(table)) return undefined;
  if (record !== undefined) return { kind: 'record', table, json: record.toString() };
  if (file !== undefined && data !== undefined) return { kind: 'file', table, name: file, data };
  if (sequence === undefined || !Number.isSafeInteger(Number(value))) return undefined;
  return { kind: 'sequence', table, name: sequence, value: Number(value) };
}
