/**
 * A model of a tenant's tables, with their schema, and what `revert` makes of them. Each table and column has a mark that
 * is never used again and can be read back, so that one is told from an earlier one of its name. A table's mark is in the
 * name of its `note` column, and a column's mark is its default.
 */
import assert from 'node:assert/strict';
import { Rejection } from '../model.js';

export interface Column {
  mark: number;
  type: string;
  index: 'none' | 'plain' | 'unique';
  isChecked: boolean;
}

export interface Table {
  mark: number;
  columns: Record<string, Column>;
  /** By id. The values go by their columns' marks. */
  rows: Record<string, { note: string; values: Record<number, number> }>;
}

export type Tables = Record<string, Table>;

/** What a checked column refuses. */
export const FORBIDDEN = 7;
const INTEGERS = ['smallint', 'integer', 'bigint'];

export const noteOf = ({ mark }: Pick<Table, 'mark'>) => `note_${mark}`;

/** The codes of the constraints that the rows break. */
export function violationsOf(tables: Tables) {
  const codes = new Set<string>();
  for (const { columns, rows } of Object.values(tables)) {
    for (const { mark, index, isChecked } of Object.values(columns)) {
      const values = Object.values(rows).map((row) => row.values[mark]);
      if (index === 'unique' && new Set(values).size < values.length) codes.add('unique_violation');
      if (isChecked && values.includes(FORBIDDEN)) codes.add('check_violation');
    }
  }
  return [...codes];
}

/** Gives each row a value for just the table's columns: its own, or else the default. */
export function fitRows({ columns, rows }: Table) {
  for (const row of Object.values(rows)) {
    row.values = Object.fromEntries(Object.values(columns).map(({ mark }) => [mark, row.values[mark] ?? mark]));
  }
}

export async function readTables(ask, more = {}): Promise<Tables> {
  const sql = (text: string) => ask('sql', { sql: text, ...more });
  const tables = {};
  for (const [name, , , count] of (await sql('SHOW TABLES')).rows) {
    tables[name] = await readTable(sql, name);
    assert.equal(count, Object.keys(tables[name].rows).length, `the count of ${name}`);
  }
  return tables;
}

async function readTable(sql, name: string): Promise<Table> {
  const [, [note], ...described] = (await sql(`DESCRIBE ${name}`)).rows;
  const columns = Object.fromEntries(described.map(([column, ...rest]) => [column, columnOf(rest)]));
  const marks = Object.values(columns).map(({ mark }) => mark);
  const { rows } = await sql(`SELECT * FROM ${name} ORDER BY id`);
  for (const [place, [column, { index }]] of Object.entries(columns).entries()) {
    if (index === 'none' || rows.length === 0) continue;
    const value = rows[0][2 + place];
    const found = await sql(`SELECT * FROM ${name} WHERE ${column} = '${value}' ORDER BY id`);
    assert.deepEqual(
      found.rows,
      rows.filter((row) => row[2 + place] === value),
    );
  }
  const rowOf = ([id, text, ...values]) => [
    id,
    { note: text, values: Object.fromEntries(values.map((value, place) => [marks[place], Number(value)])) },
  ];
  return { mark: Number(note.split('_')[1]), columns, rows: Object.fromEntries(rows.map(rowOf)) };
}

function columnOf([type, , fill, constraints]): Column {
  const has = (word: string) => constraints?.includes(word) ?? false;
  const index = has('UNIQUE') ? 'unique' : has('INDEXED') ? 'plain' : 'none';
  return { mark: Number(fill.replaceAll("'", '')), type, index, isChecked: has('CHECK') };
}

/** What `revert` leaves, of all tables or of the one that is to have the name `object`. */
export function reverted(then: Tables, now: Tables, object?: string): Tables | Rejection {
  const same = (tables: Tables, table?: Table) => Object.values(tables).find(({ mark }) => mark === table?.mark);
  const old = object === undefined ? then : { [object]: then[object] ?? same(then, now[object]) };
  const returning = Object.entries(old).filter(([, table]) => table !== undefined);
  const tables: Tables = {};
  for (const [name, table] of Object.entries(now)) {
    if (returning.some(([, { mark }]) => mark === table.mark)) continue;
    tables[name] = object === undefined || object === name ? { ...table, rows: {} } : table;
  }
  for (const [name, table] of returning) tables[name] = merged(table, same(now, table) ?? table);
  return violationsOf(tables).length > 0 ? new Rejection('revert_inexact') : tables;
}

/** A column returns if it was dropped or converted, or if one that returns takes its name. */
function merged(then: Table, now: Table): Table {
  const kept = new Map(Object.entries(now.columns));
  const holds = ({ mark, type }: Column) => [...kept.values()].some((own) => own.mark === mark && fits(type, own.type));
  const lost = () => Object.entries(then.columns).filter(([, column]) => !holds(column));
  for (let size = -1; size !== kept.size; ) {
    size = kept.size;
    for (const [name, { mark }] of lost()) {
      for (const [other, own] of kept) if (other === name || own.mark === mark) kept.delete(other);
    }
  }
  const table = structuredClone({ ...then, columns: Object.fromEntries([...kept, ...lost()]) });
  fitRows(table);
  return table;
}

function fits(type: string, into: string) {
  return type === into || (INTEGERS.includes(type) && INTEGERS.indexOf(type) < INTEGERS.indexOf(into));
}
