// The two large tables. `mark(row)` is text that the reply to a `get` of the row must hold.
import assert from 'node:assert/strict';
import { kvKey, kvValue, USER_FIELDS, USER_INDEXES, user, userKey } from './dataset.mjs';

export const BULK_ROWS = 50_000;

export const line = (object, mode, rest) => `${JSON.stringify({ mode, dir: 'bench', object, ...rest })}\n`;

export const KV = {
  name: 'kv',
  schema: { max_key: 16, fields: ['v:varchar:100'] },
  key: kvKey,
  record: (row) => ({ key: kvKey(row), value: { v: kvValue(row) } }),
  mark: kvValue,
};

export const USERS = {
  name: 'users',
  schema: { max_key: 32, fields: USER_FIELDS, indexes: USER_INDEXES },
  key: userKey,
  record: (row) => ({ key: userKey(row), value: user(row) }),
  mark: (row) => user(row).email,
};

export const getLine = (table, row) => line(table.name, 'get', { key: table.key(row) });

export const countRows = (db, table) => db.ask(line(table.name, 'count', { criteria: [] }));

export async function createTable(db, { name, schema }) {
  const created = await db.ask(line(name, 'create-object', { splits: 16, ...schema }));
  assert.equal(created.status, 'created', JSON.stringify(created));
}

/** The records of rows 0..rows-1, a bulk at a time. */
export function* bulksOf(table, rows) {
  for (let first = 0; first < rows; first += BULK_ROWS) {
    yield Array.from({ length: Math.min(BULK_ROWS, rows - first) }, (_, index) => table.record(first + index));
  }
}
