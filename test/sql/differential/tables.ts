/** The tables that statements are generated over, and the values in them. */
import { type Random, range } from '../../support/random.js';
import { either, parameter } from './dialects.js';

/** A `long` is an integer that may be near the limits of 64 bits, and so is kept out of most arithmetic. */
export type Type = 'integer' | 'long' | 'decimal' | 'double' | 'text' | 'date' | 'timestamp' | 'boolean';

export const SQL_TYPES: Record<Type, string> = {
  integer: 'bigint',
  long: 'bigint',
  decimal: 'numeric',
  double: 'double precision',
  text: 'text',
  date: 'date',
  timestamp: 'timestamp',
  boolean: 'boolean',
};

export interface Table {
  readonly name: string;
  readonly rows: number;
  readonly columns: readonly { readonly name: string; readonly type: Type }[];
  /** The columns that tell its rows apart, if any do. */
  readonly key?: readonly string[];
}

const DECLARED: Record<string, [Type, string]> = {
  id: ['integer', 'bigint'],
  code: ['text', 'varchar(20)'],
  n: ['integer', 'integer'],
  m: ['integer', 'smallint'],
  ref: ['integer', 'bigint'],
  big: ['long', 'bigint'],
  price: ['decimal', 'decimal(12,2)'],
  rate: ['decimal', 'decimal(30,4)'],
  f: ['double', 'double precision'],
  s: ['text', 'text'],
  v: ['text', 'varchar(40)'],
  d: ['date', 'date'],
  ts: ['timestamp', 'timestamp'],
  b: ['boolean', 'boolean'],
};

function table(name: string, rows: number, columns: string, key?: string, indexes: string[] = []) {
  const typed = columns.split(' ').map((column) => ({ name: column, type: DECLARED[column][0] }));
  return { name, rows, columns: typed, key: key?.split(' '), indexes };
}

export const SMALL_TABLES = [
  table('items', 24, 'id n m big price f s d b', 'id', ['n', 's']),
  table('heap', 16, 'n m price rate f s v ts b'),
  table('pairs', 20, 'id code n rate v d ts', 'id code', ['n, v']),
  table('words', 10, 'code n big price f b d', 'code'),
];
export const EMPTY_TABLE = table('vacant', 0, 'id n price s', 'id');
export const LARGE_TABLES = [
  table('events', 5000, 'id ref n m big price f s d ts b', 'id', ['ref', 'price', 's', 'd', 'f', 'big', 'n, m']),
  table('lines', 2500, 'id code ref n rate v b', 'id code', ['v, n']),
  table('log', 2200, 'ref n price f s ts', undefined, ['ts']),
];

const WORDS = ['', ' ', 'a', 'A', 'ab', 'abc', 'Abc', 'b', 'ba', 'a b', 'a%', 'a_c', "it's", '10', '9', 'zz'];
const FOREIGN_WORDS = ['é', 'École', 'éa', 'ж', '日本', '😀', 'a😀', 'ｚ'];
const LONGS = [0n, 1n, 7n, 2n ** 31n, 2n ** 53n - 1n, 2n ** 53n, 2n ** 53n + 1n, 2n ** 62n + 3n, 2n ** 63n - 1n];

export const quoted = (text: string) => `'${text.replaceAll("'", "''")}'`;

/** From few enough values that equal ones are common. Doubles are quarters, whose sums are exact in any order. */
export function textOfValue(random: Random, type: Type): string {
  const day = () => new Date(Date.UTC(2023, 11, 25 + 11 * random.below(12))).toISOString().slice(0, 10);
  return {
    integer: () => String(random.below(12) - 2),
    long: () => String(random.pick(LONGS) * random.pick([1n, 1n, -1n])),
    decimal: () =>
      (random.chance(0.7) ? (random.below(20) - 4) / 2 : random.below(2000) / 100).toFixed(1 + random.below(2)),
    double: () => String((random.below(40) - 8) / 4),
    text: () => random.pick(random.chance(0.75) ? WORDS : FOREIGN_WORDS),
    date: day,
    timestamp: () =>
      `${day()} ${random.pick(['00:00:00', '12:30:00', '23:59:59.999', '06:00:01.25', '06:00:01.250001'])}`,
    boolean: () => String(random.chance(0.5)),
  }[type]();
}

export function literalOf(random: Random, type: Type): string {
  const text = textOfValue(random, type);
  if (type === 'double') return `CAST(${text} AS double precision)`;
  if (type === 'date' || type === 'timestamp') return `${type} '${text}'`;
  return type === 'text' ? quoted(text) : text.replace(/^-.*/, '($&)');
}

export function parameterOf(random: Random, type: Type): string {
  const text = textOfValue(random, type);
  if (type === 'double') return `CAST(${parameter(text, 'numeric')} AS double precision)`;
  if (type === 'date' || type === 'timestamp') return `CAST(${parameter(`"${text}"`, 'text')} AS ${type})`;
  return parameter(type === 'text' ? JSON.stringify(text) : text, SQL_TYPES[type]);
}

function rowOf(random: Random, { columns, key = [], rows }: Table, place: number): string {
  const codes = [...WORDS.slice(1), ...FOREIGN_WORDS];
  const values = columns.map(({ name, type }) => {
    if (name === 'id') return key.length === 1 ? place - 1 : Math.floor(place / 3);
    if (name === 'code') return quoted(codes[(place * 5) % codes.length]);
    if (random.chance(0.15)) return 'NULL';
    if (name === 'ref') return random.below(rows / 4);
    return quoted(textOfValue(random, type));
  });
  return `(${values})`;
}

export function* statementsToFill(random: Random): Iterable<string> {
  for (const table of [...SMALL_TABLES, EMPTY_TABLE, ...LARGE_TABLES]) {
    const { name, columns, key, indexes, rows } = table;
    const parts = columns.map((column) => `${column.name} ${DECLARED[column.name][1]}`);
    yield `CREATE TABLE ${name} (${[...parts, ...(key ? [`PRIMARY KEY (${key})`] : [])].join(', ')})`;
    for (const index of indexes) yield `CREATE INDEX ON ${name} (${index})`;
    if (rows > 0) yield `INSERT INTO ${name} VALUES ${range(rows).map((place) => rowOf(random, table, place))}`;
  }
  yield either('SET require_where = none', 'ANALYZE');
}
