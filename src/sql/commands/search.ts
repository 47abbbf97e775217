/** SEARCH: the rows, of all tables that the caller may read, that hold a text. */

import { bytesOf } from '../../base/bytes.js';
import type { Json } from '../../base/json/json-reader.js';
import type { Schema } from '../../catalog/schema.js';
import { EVERYTHING } from '../../plan/plan.js';
import { columnsOf } from '../catalog.js';
import type { Result } from '../result.js';
import type { Run } from '../run/run.js';
import { readRows } from '../run/shard-reads.js';
import { jsonOfValue } from '../values/convert.js';
import { typeOfField } from '../values/fields.js';
import { JSON_TYPE, JsonValue, type Row, TEXT } from '../values/types.js';
import { storedColumnsOf, storedRowOf, valuesReaderOf } from '../write/stored-rows.js';

const SEARCHED_KINDS = ['text', 'json', 'any', 'array', 'stored'];

export function search(run: Run, text: string): Result {
  const { tables } = run.catalog;
  async function* batches(): AsyncIterable<readonly Row[]> {
    for (const schema of tables) yield* matchesIn(run, schema, text.toLowerCase());
  }
  const columns = Object.entries({ table: TEXT, key: TEXT, record: JSON_TYPE }).map(([name, type]) => ({ name, type }));
  return { rows: { columns, batches: batches() } };
}

async function* matchesIn(run: Run, schema: Schema, text: string): AsyncIterable<readonly Row[]> {
  const { id: tableId, name: table, hidesKey, documents } = schema.definition;
  const [stored, valuesOf] = [storedColumnsOf(schema), valuesReaderOf(schema)];
  const columns = columnsOf(schema).map((column) => ({ ...column, type: typeOfField(column.field) }));
  // A made-up `_id` holds any short run of hexadecimal digits sooner or later.
  const searched = columns.map(
    ({ name, type, field }) =>
      SEARCHED_KINDS.includes(type.kind) && field.type !== 'blob' && !(documents && name === '_id'),
  );
  for await (const batch of readRows(
    run,
    { tableId, plan: { filter: EVERYTHING, operands: stored.map(({ field }) => field.id) } },
    stored,
  )) {
    const matches: Row[] = [];
    await run.forEach(batch, (cells) => {
      const row = storedRowOf(schema, cells);
      const values = valuesOf(row).map((value, place) =>
        value === null ? null : jsonOfValue(columns[place].type, value),
      );
      const key = hidesKey ? null : bytesOf(row.key).toString();
      if (key?.toLowerCase() !== text && !values.some((value, place) => searched[place] && holds(value, text))) return;
      const members = values.flatMap((value, place): [string, Json][] =>
        !columns[place].isRest ? [[columns[place].name, value]] : value instanceof Map ? [...value] : [],
      );
      matches.push([table, key, new JsonValue(new Map(members))]);
    });
    yield matches;
  }
}

function holds(json: Json, text: string): boolean {
  if (typeof json === 'string') return json.toLowerCase().includes(text);
  return (json instanceof Map || Array.isArray(json)) && [...json.values()].some((part) => holds(part, text));
}
