/** get, exists and not-exists: records by key. */

import { asBuffer, ByteWriter } from '../../../base/bytes.js';
import type { Schema } from '../../../catalog/schema.js';
import type { Key } from '../../../engine/commit/mutation.js';
import type { Table } from '../../../engine/tables/table.js';
import { RowPrinter } from '../../../exec/output/row-printer.js';
import type { RowFormat } from '../../../plan/plan.js';
import type { Entry } from '../../../storage/shard/entry.js';
import { RowView } from '../../../types/row.js';
import { withAsOf } from '../as-of.js';
import type { Call, Mode } from '../call.js';
import { packKey, packKeys } from '../parameters/packed-keys.js';
import {
  ARRAY,
  CSV_PARAMETERS,
  csvFrame,
  csvStyle,
  DICTIONARY,
  type Frame,
  pageReply,
  projectionOf,
} from '../replies/page.js';
import type { Printable, Reply } from '../reply.js';
import { missing } from '../request.js';
import { NOT_FOUND, requireKey } from './single-writes.js';

const WHOLE_RECORD: RowFormat = { shape: 'value' };

const scratch = new ByteWriter();
const cachedRecords = new WeakMap<Schema, CachedRecord>();

/** Prints a record that lies in scratch memory. */
export class CachedRecord implements Printable {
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
  call.expectRecord(table);
  const [{ text }] = await table.lookUp(call, { keys: scratch.take(), format }, key);
  return text.length === 0 ? undefined : asBuffer(text);
}

/** The object is looked up again once the keys are packed, since it may have been changed by then. */
async function lookUpMany(call: Call, format: RowFormat, frameOf: (schema: Schema) => Frame): Promise<Buffer> {
  const { definition } = call.table;
  const source = call.request.source('keys');
  if (source === undefined) throw missing('Missing keys');
  const input = {
    source,
    maxKeyBytes: definition.maxKeyBytes,
    distinct: format.shape === 'member' || format.shape === 'presence',
  };
  return call.inOrder(
    () => call.runJob(packKeys, input, source.end - source.start),
    async (keys) => {
      const table = call.recheck('r');
      const frame = frameOf(table.schema);
      return pageReply(call, {
        parts: await table.lookUp(call, { keys, format }),
        offset: 0,
        limit: Number.POSITIVE_INFINITY,
        frame,
      });
    },
  );
}

function getOne(call: Call, table: Table): Reply | Promise<Reply> {
  const { schema } = table;
  const key = requireKey(call, table, 'Missing key or keys');
  const projection = call.request.has('fields') ? projectionOf(call.request, schema).projection : undefined;
  const format: RowFormat = projection === undefined ? WHOLE_RECORD : { shape: 'pair', projection };
  const cached = table.data.getCached(call, key);
  if (cached === 'absent') return NOT_FOUND;
  if (cached === 'unknown') return lookUpOne(call, table, key, format).then((record) => record ?? NOT_FOUND);
  return (projection === undefined ? CachedRecord.whole(schema) : new CachedRecord(schema, format)).of(cached);
}

function get(call: Call): Reply | Promise<Reply> {
  const { request, table } = call;
  if (!request.has('keys')) return getOne(call, table);
  const csv = csvStyle(request);
  if (csv === undefined) return lookUpMany(call, { shape: 'member' }, () => DICTIONARY);
  return lookUpMany(call, { shape: 'csv', csv }, ({ columns }) =>
    csvFrame(['key', ...columns.map(({ name }) => name)], csv),
  );
}

function exists(call: Call): Reply | Promise<Reply> {
  const { request, table } = call;
  if (request.has('keys')) {
    const csv = csvStyle(request);
    if (csv === undefined) return lookUpMany(call, { shape: 'presence' }, () => DICTIONARY);
    return lookUpMany(call, { shape: 'csvPresence', csv }, () => csvFrame(['key', 'exists'], csv));
  }
  const key = requireKey(call, table, 'Missing key or keys');
  const cached = table.data.getCached(call, key);
  if (cached !== 'unknown') return String(cached !== 'absent');
  return lookUpOne(call, table, key, { shape: 'key' }).then((found) => String(found !== undefined));
}

function notExists(call: Call): Promise<Reply> {
  return lookUpMany(call, { shape: 'absentKey' }, () => ARRAY);
}

const LOOKUP = { permission: 'r', scope: 'object', turn: 'point' } as const;

const MODES: Mode[] = [
  { name: 'get', ...LOOKUP, parameters: ['key', 'keys', 'fields', ...CSV_PARAMETERS], run: get },
  { name: 'exists', ...LOOKUP, parameters: ['key', 'keys', ...CSV_PARAMETERS], run: exists },
  { name: 'not-exists', ...LOOKUP, parameters: ['keys'], run: notExists },
];

export const LOOKUP_MODES = MODES.map(withAsOf);
