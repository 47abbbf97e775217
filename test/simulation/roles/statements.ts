/** Random writes and changes of the schema, in SQL and in JSON, each with what it does to the model of the tables. */
import type { Random } from '../../support/random.js';
import { textOf } from './role.js';
import { FORBIDDEN, fitRows, noteOf, type Table, type Tables, violationsOf } from './tables.js';

const [TABLE_NAMES, COLUMN_NAMES] = [
  ['t', 'u', 'v'],
  ['a', 'b', 'c'],
];
const JSON_TYPES = { smallint: 'short', integer: 'int', bigint: 'long', text: 'text' };
const IDS = 8;

export interface Statement {
  readonly name: string;
  readonly request: { mode: string };
  /** If it succeeds. */
  readonly after: Tables;
  /** The error that it must be answered with. */
  readonly code: string | undefined;
}

/** What a statement is drawn for. Each kind changes `tables` as its request does, or gives nothing if it does not apply. */
interface Draw {
  readonly random: Random;
  readonly tables: Tables;
  readonly object: string;
  readonly table: Table;
  /** A column's name, which the table may or may not have. */
  readonly field: string;
  readonly freeName: string | undefined;
  readonly mark: number;
  /** One of the two. */
  either(text: string, request: object): object;
}

const sql = (text: string) => ({ mode: 'sql', sql: text });

function createTable({ tables, freeName, mark, field }: Draw) {
  if (freeName === undefined) return undefined;
  const columns = { [field]: { mark, type: 'integer', index: 'none', isChecked: false } };
  tables[freeName] = { mark, columns, rows: {} };
  return sql(`CREATE TABLE ${freeName} (id INT PRIMARY KEY, ${noteOf({ mark })} TEXT, ${field} INT DEFAULT ${mark})`);
}

/** Two statements, so only for a transaction. */
function createTableAs({ tables, object, table, freeName, mark }: Draw) {
  if (freeName === undefined) return undefined;
  tables[freeName] = { mark, columns: {}, rows: structuredClone(table.rows) };
  const query = `SELECT id, ${noteOf(table)} AS ${noteOf({ mark })} FROM ${object}`;
  return sql(`CREATE TABLE ${freeName} AS ${query}; ALTER TABLE ${freeName} ADD PRIMARY KEY (id)`);
}

function dropTable({ tables, object, either }: Draw) {
  delete tables[object];
  return either(`DROP TABLE ${object}`, { mode: 'drop-object' });
}

function truncate({ table, object, either }: Draw) {
  table.rows = {};
  return either(`TRUNCATE ${object}`, { mode: 'truncate' });
}

function renameTable({ tables, object, table, freeName }: Draw) {
  if (freeName === undefined) return undefined;
  delete tables[object];
  tables[freeName] = table;
  return sql(`ALTER TABLE ${object} RENAME TO ${freeName}`);
}

function addColumn({ table, object, field, mark, either }: Draw) {
  if (field in table.columns) return undefined;
  table.columns[field] = { mark, type: 'integer', index: 'none', isChecked: false };
  const fields = [`${field}:int:default=${mark}:nullable`];
  return either(`ALTER TABLE ${object} ADD ${field} INT DEFAULT ${mark}`, { mode: 'add-field', fields });
}

function dropColumn({ table, object, field, either }: Draw) {
  const column = table.columns[field];
  if (column === undefined) return undefined;
  delete table.columns[field];
  const text = `ALTER TABLE ${object} DROP ${field}`;
  return column.isChecked ? sql(text) : either(text, { mode: 'remove-field', fields: [field] });
}

function renameColumn({ table: { columns }, object, field, either }: Draw) {
  const name = COLUMN_NAMES.find((other) => !(other in columns));
  if (!(field in columns) || name === undefined) return undefined;
  columns[name] = columns[field];
  delete columns[field];
  return either(`ALTER TABLE ${object} RENAME ${field} TO ${name}`, { mode: 'rename-field', old: field, new: name });
}

function alterType({ random, table, object, field, either }: Draw) {
  const column = table.columns[field];
  if (column === undefined) return undefined;
  const type = random.pick(Object.keys(JSON_TYPES));
  const text = `ALTER TABLE ${object} ALTER ${field} TYPE ${type}`;
  const needsCast = column.type === 'text' || column.isChecked;
  column.type = type;
  if (!needsCast && random.chance(0.6)) {
    return either(text, { mode: 'edit-field', fields: [`${field}:${JSON_TYPES[type]}`] });
  }
  for (const { values } of Object.values(table.rows)) values[column.mark]++;
  return sql(`${text} USING ${field}::int + 1`);
}

function toggleIndex({ random, table, object, field, either }: Draw) {
  const column = table.columns[field];
  if (column === undefined) return undefined;
  const { index, mark } = column;
  column.index = index === 'none' ? random.pick(['plain', 'unique']) : 'none';
  if (index === 'plain') return { mode: 'remove-index', object, field };
  if (index === 'unique') return sql(`ALTER TABLE ${object} DROP CONSTRAINT unique_${mark}`);
  if (column.index === 'unique') return sql(`ALTER TABLE ${object} ADD CONSTRAINT unique_${mark} UNIQUE (${field})`);
  return either(`CREATE INDEX index_${mark} ON ${object} (${field})`, { mode: 'add-index', field });
}

function toggleCheck({ table, object, field }: Draw) {
  const column = table.columns[field];
  if (column === undefined) return undefined;
  column.isChecked = !column.isChecked;
  const constraint = `CONSTRAINT check_${column.mark}`;
  const action = column.isChecked ? `ADD ${constraint} CHECK (${field}::int <> ${FORBIDDEN})` : `DROP ${constraint}`;
  return sql(`ALTER TABLE ${object} ${action}`);
}

function insert({ random, table, object, either }: Draw) {
  const id = 1 + random.below(IDS);
  if (id in table.rows) return undefined;
  const given = Object.keys(table.columns).filter(() => random.chance(0.7));
  const [note, values] = [textOf(random), given.map((name) => [name, 1 + random.below(12)])];
  const byMark = values.map(([name, value]) => [table.columns[name].mark, value]);
  table.rows[id] = { note, values: Object.fromEntries(byMark) };
  const value = { [noteOf(table)]: note, ...Object.fromEntries(values.map(([name, own]) => [name, `${own}`])) };
  const literals = Object.values(value).map((text) => `'${text}'`);
  const text = `INSERT INTO ${object} (id, ${Object.keys(value)}) VALUES (${id}, ${literals})`;
  return either(text, { mode: 'insert', key: `${id}`, value });
}

function update({ random, table, object, field }: Draw) {
  const [from, note, value] = [random.below(IDS), textOf(random), 1 + random.below(12)];
  const column = random.chance(0.5) ? table.columns[field] : undefined;
  for (const [id, row] of Object.entries(table.rows)) {
    if (Number(id) < from || Number(id) > from + 2) continue;
    row.note = note;
    if (column !== undefined) row.values[column.mark] = value;
  }
  const more = column === undefined ? '' : `, ${field} = '${value}'`;
  return sql(`UPDATE ${object} SET ${noteOf(table)} = '${note}'${more} WHERE id BETWEEN ${from} AND ${from + 2}`);
}

function remove({ random, table, object, either }: Draw) {
  const key = random.pick(Object.keys(table.rows));
  if (key === undefined) return undefined;
  delete table.rows[key];
  return either(`DELETE FROM ${object} WHERE id = ${key}`, { mode: 'delete', key });
}

const WRITES = [insert, insert, insert, insert, insert, update, update, remove];
const OF_TABLES = [createTable, createTableAs, dropTable, truncate, renameTable, renameTable];
const OF_COLUMNS = [addColumn, addColumn, dropColumn, renameColumn, alterType, alterType, toggleIndex, toggleCheck];

/** `mark` is for the table or column that it may make. */
export function drawStatement(random: Random, before: Tables, mark: number, isAlone: boolean): Statement {
  for (;;) {
    const tables = structuredClone(before);
    const object = random.pick(Object.keys(tables).sort());
    const kind = object === undefined ? createTable : random.pick(random.pick([WRITES, WRITES, OF_TABLES, OF_COLUMNS]));
    const request = kind({
      ...{ random, tables, object, table: tables[object], mark, field: random.pick(COLUMN_NAMES) },
      freeName: random.pick(TABLE_NAMES.filter((name) => !(name in tables))),
      either: (text, other) => (random.chance(0.5) ? sql(text) : { object, ...other }),
    });
    if (request === undefined || (isAlone && kind === createTableAs)) continue;
    Object.values(tables).forEach(fitRows);
    // Which of two broken constraints is named is not defined.
    const codes = violationsOf(tables);
    if (codes.length < 2) return { name: kind.name, request, after: tables, code: codes[0] };
  }
}
