/** get, exists and not-exists: records by key. */
import type { Key } from '../../engine/mutation.js';
import type { Table } from '../../engine/table.js';
import type { RowFormat } from '../../query/plan.js';
import { RowPrinter } from '../../query/row-printer.js';
import type { Entry } from '../../storage/entry.js';
import { asBuffer, ByteWriter } from '../../values/bytes.js';
import { RowView } from '../../values/row.js';
import type { Schema } from '../../values/schema.js';
import { packKey, packKeys } from '../bulk-encoder.js';
import type { Call, Mode } from '../call.js';
import { ARRAY, csvDelimiter, csvFrame, DICTIONARY, type Frame, pageReply, projectionOf } from '../page.js';
import type { Printable, Reply } from '../reply.js';
import { missing } from '../request.js';
import { NOT_FOUND, requireKey } from './single-writes.js';

const WHOLE_RECORD: RowFormat = { shape: 'value' };

const scratch = new ByteWriter();
const cachedRecords = new WeakMap<Schema, CachedRecord>();

/** Prints a record that lies in scratch memory. */
class CachedRecord implements Printable {
  readonly #printer: RowPrinter;
  readonly #row: RowView;

  constructor(
    private readonly schema: Schema,
    format: RowFormat,
  ) {
    this.#printer = new RowPrinter(schema, format);
    this.#row = new RowView(schema.layout);
  }

  static whole(schema: Schema): CachedRecord {
    let record = cachedRecords.get(schema);
    if (record === undefined) {
      record = new CachedRecord(schema, WHOLE_RECORD);
      cachedRecords.set(schema, record);
    }
    return record;
  }

  of(entry: Entry): this {
    entry.loadInto(this.#row, this.schema);
    return this;
  }

  print(out: ByteWriter): void {
    this.#printer.print(out, this.#row);
  }
}

/** Asks the key's owner. Resolves to nothing if there is no record. */
async function lookUpOne(call: Call, table: Table, key: Key, format: RowFormat): Promise<Buffer | undefined> {
  packKey(scratch.clear(), key);
  const [{ text }] = await table.lookUp(call, { keys: scratch.take(), format }, key);
  return text.length === 0 ? undefined : asBuffer(text);
}

async function lookUpMany(call: Call, table: Table, format: RowFormat, frame: Frame): Promise<Buffer> {
  const source = call.request.source('keys');
  if (source === undefined) throw missing('Missing keys');
  const input = { source, maxKeyBytes: table.definition.maxKeyBytes, distinct: frame === DICTIONARY };
  const parts = await call.inOrder(
    () => call.runJob(packKeys, input, source.end - source.start),
    (keys) => table.lookUp(call, { keys, format }),
  );
  return pageReply(call, { parts, offset: 0, limit: Number.POSITIVE_INFINITY, frame });
}

function getOne(call: Call, table: Table): Reply | Promise<Reply> {
  const { schema } = table;
  const key = requireKey(call, table, 'Missing key or keys');
  const projection = call.request.has('fields') ? projectionOf(call.request, schema).projection : undefined;
  const format: RowFormat = projection === undefined ? WHOLE_RECORD : { shape: 'pair', projection };
  const cached = table.getCached(call.session, key);
  if (cached === 'absent') return NOT_FOUND;
  if (cached === 'unknown') return lookUpOne(call, table, key, format).then((record) => record ?? NOT_FOUND);
  return (projection === undefined ? CachedRecord.whole(schema) : new CachedRecord(schema, format)).of(cached);
}

function get(call: Call): Reply | Promise<Reply> {
  const { request, table } = call;
  if (!request.has('keys')) return getOne(call, table);
  const delimiter = csvDelimiter(request);
  if (delimiter === undefined) return lookUpMany(call, table, { shape: 'member' }, DICTIONARY);
  const columns = ['key', ...table.schema.fields.map(({ name }) => name)];
  return lookUpMany(call, table, { shape: 'csv', delimiter }, csvFrame(columns, delimiter));
}

function exists(call: Call): Reply | Promise<Reply> {
  const { request, table } = call;
  if (request.has('keys')) {
    const delimiter = csvDelimiter(request);
    if (delimiter === undefined) return lookUpMany(call, table, { shape: 'presence' }, DICTIONARY);
    return lookUpMany(call, table, { shape: 'csvPresence', delimiter }, csvFrame(['key', 'exists'], delimiter));
  }
  const key = requireKey(call, table, 'Missing key or keys');
  const cached = table.getCached(call.session, key);
  if (cached !== 'unknown') return String(cached !== 'absent');
  return lookUpOne(call, table, key, { shape: 'key' }).then((found) => String(found !== undefined));
}

function notExists(call: Call): Promise<Reply> {
  return lookUpMany(call, call.table, { shape: 'absentKey' }, ARRAY);
}

const LOOKUP = { permission: 'r', scope: 'object', turn: 'point' } as const;

export const LOOKUP_MODES: Mode[] = [
  { name: 'get', ...LOOKUP, parameters: ['key', 'keys', 'fields', 'format', 'delimiter'], run: get },
  { name: 'exists', ...LOOKUP, parameters: ['key', 'keys', 'format', 'delimiter'], run: exists },
  { name: 'not-exists', ...LOOKUP, parameters: ['keys'], run: notExists },
];
