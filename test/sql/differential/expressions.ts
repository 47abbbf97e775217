/** Generates typed expressions that mean the same to both servers, and do not fail on any row. */
import { type Random, range } from '../../support/random.js';
import { either, narrowed, widened } from './dialects.js';
import { literalOf, parameterOf, quoted, SQL_TYPES, type Type, textOfValue } from './tables.js';

export interface Column {
  readonly sql: string;
  readonly type: Type;
}

export interface Place {
  readonly random: Random;
  /** Whether the columns are a grouping's keys and aggregates. */
  readonly isGrouped?: boolean;
  readonly columns: readonly Column[];
  /** Makes a query with columns of these types, where one may stand. */
  readonly subquery?: (types: readonly Type[], isSingle: boolean) => string;
}

const COMMON_TYPES: Type[] = ['integer', 'integer', 'integer', 'decimal', 'double', 'text', 'text', 'boolean'];
const TYPES: Type[] = [...COMMON_TYPES, 'long', 'date', 'timestamp'];
const NARROWER: Partial<Record<Type, Type[]>> = {
  long: ['integer'],
  decimal: ['integer'],
  double: ['integer'],
  timestamp: ['date'],
};
const COMPARABLE: Partial<Record<Type, Type[]>> = {
  integer: ['decimal', 'double', 'long'],
  long: ['integer', 'decimal', 'double'],
  decimal: ['integer', 'double'],
  double: ['integer', 'decimal'],
  date: ['timestamp'],
  timestamp: ['date'],
};
const COMPARISONS = ['=', '=', '<>', '<', '<=', '>', '>='];
const PATTERNS = ['%', 'a%', '%a', '%b%', '_', '__', 'a_c', 'a\\%', 'a\\_%', '%é%', 'É%', '_本', 'a_', '', 'A%C', '%_'];

/**
 * In a form, `{type}` is an expression, `{number}` one of the result's type or a narrower one, `{count}` a small one
 * that PostgreSQL takes as 32 bits, and `[a|b]` a choice.
 */
const FORMS: Record<Type, string[]> = {
  integer: [
    '({integer} [+|-|+|*|&|#] {integer})',
    '({integer} [/|%] NULLIF({integer}, 0))',
    '(- {integer})',
    'abs({integer})',
    '({long} % [7|10|1000])',
    '[length|octet_length|ascii]({text})',
    'position({text} IN {text})',
    '({date} - {date})',
    `CAST(${either('', '0 + trunc')}(0 + {decimal}) AS bigint)`,
    `CAST(${either('', '0 + trunc')}(0 + {double}) AS bigint)`,
    'CAST({boolean} AS integer)',
    'CAST(extract([year|month|day|dow|doy|quarter|week] FROM {date}) AS integer)',
  ],
  long: ['({long} / [2|3|-7|1000])', '(- {long})', '({long} / 2 [+|-] {integer})'],
  decimal: [
    '({decimal} [+|-|*] {number})',
    '({number} [+|-|*] {decimal})',
    'round({decimal} / NULLIF({number}, 0), [2|6])',
    '({decimal} % NULLIF({number}, 0))',
    '[abs|ceil|floor|round|trunc|sign]({decimal})',
    '[round|trunc]({decimal}, [-1|0|1|3])',
    'CAST({number} AS decimal([18,1|18,0|18,3]))',
    'CAST({double} AS decimal(18,4))',
  ],
  double: [
    '({double} [+|-|*] {number})',
    '({double} / [2|-4])',
    '[abs|ceil|floor|round|trunc|sign]({double})',
    'CAST({number} AS double precision)',
    'floor(sqrt(abs({double})))',
  ],
  text: [
    '({text} || {text})',
    '(CAST({text} AS text) || {integer})',
    '[lower|upper|reverse|trim|ltrim|rtrim|initcap]({text})',
    '[left|right|substr]({text}, {count})',
    'substring({text} FROM {count} FOR [0|1|2])',
    '[lpad|rpad]({text}, {count}, {text})',
    '[replace|translate]({text}, {text}, {text})',
    '[concat|concat_ws]({text}, {integer}, {text})',
    "split_part({text}, ['a'|' '|'b'], [1|2|-1])",
    'CAST([{integer}|{long}|{date}|{boolean}] AS text)',
    'CAST({text} AS varchar(2))',
    "to_char({timestamp}, ['YYYY-MM'|'Dy HH24:MI'])",
  ],
  date: ['({date} [+|-] {count})', 'CAST({timestamp} AS date)'],
  timestamp: [
    "([{timestamp}|{date}] [+|-] interval '[1 month|36 hours|1 year 2 days|90 minutes]')",
    "date_trunc('[year|month|week|day|hour]', {timestamp})",
    'CAST({date} AS timestamp)',
  ],
  boolean: [
    '({boolean} IS [|NOT ][TRUE|FALSE|UNKNOWN])',
    "({text} [~|~*|!~] '[^a|b$|^.$|a.*c]')",
    'starts_with({text}, {text})',
    '({text} [|NOT ]LIKE {text})',
  ],
};

export function anyType({ random, columns }: Place): Type {
  return columns.length > 0 && random.chance(0.7) ? random.pick(columns).type : random.pick(TYPES);
}

function constantOf(random: Random, type: Type): string {
  if (random.chance(0.06)) return `CAST(NULL AS ${SQL_TYPES[type]})`;
  return random.chance(0.15) ? parameterOf(random, type) : literalOf(random, type);
}

function leafOf({ random, columns }: Place, type: Type): string {
  const fitting = columns.filter((column) => column.type === type);
  return fitting.length > 0 && random.chance(0.85) ? random.pick(fitting).sql : constantOf(random, type);
}

export function expressionOf(place: Place, type: Type, depth: number): string {
  const { random, subquery } = place;
  if (depth <= 0 || random.chance(0.25)) return leafOf(place, type);
  if (subquery && random.chance(0.12)) return `(${subquery([type], true)})`;
  if (random.chance(0.25)) return choiceOf(place, type, depth - 1);
  if (type === 'boolean' && random.chance(0.8)) return conditionOf(place, depth - 1);
  return filled(place, random.pick(FORMS[type]), type, depth - 1);
}

function filled(place: Place, form: string, type: Type, depth: number): string {
  const { random } = place;
  return form
    .replace(/\[(.*?)\]/g, (_, choices) => random.pick(choices.split('|')))
    .replace(/\{(\w+)\}/g, (_, wanted) => {
      if (wanted === 'count') return narrowed(`${expressionOf(place, 'integer', depth)} % 5`);
      return expressionOf(place, wanted === 'number' ? random.pick([type, 'integer']) : wanted, depth);
    });
}

function choiceOf(place: Place, type: Type, depth: number): string {
  const { random } = place;
  const own = () => expressionOf(place, type, depth);
  const other = () => expressionOf(place, random.pick([type, type, ...(NARROWER[type] ?? [])]), depth);
  const subject = anyType(place);
  return random.pick([
    () => `CASE WHEN ${conditionOf(place, depth)} THEN ${own()} END`,
    () =>
      `CASE WHEN ${conditionOf(place, depth)} THEN ${other()} WHEN ${conditionOf(place, 0)} THEN NULL ELSE ${own()} END`,
    () =>
      `CASE ${leafOf(place, subject)} WHEN ${expressionOf(place, subject, depth)} THEN ${own()} ELSE ${other()} END`,
    () => `${random.pick(['COALESCE', 'COALESCE', 'GREATEST', 'LEAST'])}(${other()}, ${own()})`,
    () => `NULLIF(${own()}, ${other()})`,
  ])();
}

export function conditionOf(place: Place, depth: number): string {
  const { random, subquery } = place;
  if (depth > 0 && random.chance(0.4)) {
    const parts = range(2).map(() => conditionOf(place, depth - 1));
    return `(${random.pick(['', '', '', 'NOT '])}(${parts.join(random.pick([' AND ', ' OR ', ' OR ']))}))`;
  }
  return `(${subquery && random.chance(0.25) ? subqueryTestOf(place, depth) : testOf(place, depth)})`;
}

function testOf(place: Place, depth: number): string {
  const { random } = place;
  const [type, not] = [anyType(place), random.pick(['', '', 'NOT '])];
  const subject = () => expressionOf(place, type, random.chance(0.7) ? 0 : depth);
  const other = () => {
    const similar = random.chance(0.25) ? random.pick(COMPARABLE[type] ?? [type]) : type;
    return random.chance(0.65) ? constantOf(random, similar) : expressionOf(place, similar, depth);
  };
  const listed = () => range(1 + random.below(random.pick([3, 12]))).map(() => constantOf(random, type));
  const comparison = random.pick(COMPARISONS);
  return random.pick([
    () => `${subject()} ${comparison} ${other()}`,
    () => `${subject()} ${comparison} ${other()}`,
    () => `${other()} ${comparison} ${subject()}`,
    () => `CAST(${subject()} AS ${SQL_TYPES[type]}) ${comparison} ${quoted(textOfValue(random, type))}`,
    () => `${subject()} IS ${random.pick(['', 'NOT '])}NULL`,
    () => `${subject()} IS ${not}DISTINCT FROM ${other()}`,
    () => `${subject()} ${not}BETWEEN ${random.pick(['', 'SYMMETRIC '])}${other()} AND ${other()}`,
    () => `${subject()} ${not}IN (${[...listed(), expressionOf(place, type, 0)].slice(0, random.pick([-1, 99]))})`,
    () => `${subject()} ${comparison} ${random.pick(['ANY', 'ALL'])} (ARRAY[${listed()}])`,
    () => `(${subject()}, ${leafOf(place, 'integer')}) ${comparison} (${other()}, ${constantOf(random, 'integer')})`,
    () => `${expressionOf(place, 'text', depth)} ${not}${random.pick(['LIKE', 'ILIKE'])} '${random.pick(PATTERNS)}'`,
    () => `${not}${leafOf(place, 'boolean')}`,
  ])();
}

function subqueryTestOf(place: Place, depth: number): string {
  const { random, subquery } = place;
  const [type, other, not] = [anyType(place), anyType(place), random.pick(['', 'NOT '])];
  const [subject, comparison] = [expressionOf(place, type, depth - 1), random.pick(COMPARISONS)];
  const quantified = `${comparison} ${random.pick(['ANY', 'ALL'])}`;
  const row = () => `(${subject}, ${leafOf(place, other)})`;
  return random.pick([
    () => `${not}EXISTS (${subquery([type], false)})`,
    () => `${not}EXISTS (${subquery([type, other], false)})`,
    () => `${subject} ${not}IN (${subquery([type], false)})`,
    () => `${subject} ${not}IN (${subquery([random.pick(COMPARABLE[type] ?? [type])], false)})`,
    () => `${subject} ${quantified} (${subquery([type], false)})`,
    () => `${subject} ${comparison} (${subquery([type], true)})`,
    () => `${row()} ${random.pick([`${not}IN`, quantified])} (${subquery([type, other], false)})`,
  ])();
}

/** NULL is lowest here, and highest in PostgreSQL. */
export function sortKeyOf(random: Random, sql: string): string {
  const direction = random.pick(['', '', ' ASC', ' DESC', ' DESC']);
  const lowest = either('', direction === ' DESC' ? ' NULLS LAST' : ' NULLS FIRST');
  return sql + direction + random.pick([lowest, lowest, lowest, lowest, ' NULLS FIRST', ' NULLS LAST']);
}

/** With `over`, it is over that window. */
export function aggregateOf(place: Place, type: Type, over = ''): string {
  const { random } = place;
  const operand = (wanted: Type) => {
    const sql = expressionOf(place, wanted, random.pick([0, 0, 1]));
    return wanted === 'text' && !/^\w+\.\w+$/.test(sql) ? `CAST(${sql} AS text)` : sql;
  };
  const distinct = over === '' && random.chance(0.2) ? 'DISTINCT ' : '';
  const ending = (!place.isGrouped && random.chance(0.15) ? ` FILTER (WHERE ${conditionOf(place, 0)})` : '') + over;
  const call = (names: string, wanted: Type) =>
    `${random.pick(names.split(' '))}(${distinct}${operand(wanted)})${ending}`;
  const joined = (text: string) => `string_agg(${distinct}${text}, ',' ORDER BY ${sortKeyOf(random, text)})${ending}`;
  const forms = {
    integer: [() => `count(*)${ending}`, () => call('count', anyType(place)), () => widened(call('sum', 'integer'))],
    decimal: [() => call('sum avg', 'decimal'), () => call('avg', 'integer'), () => call('avg', 'long')],
    double: [() => call('sum', 'double'), () => `floor(4 * ${call('avg', 'double')})`],
    text: over === '' ? [() => joined(operand('text'))] : [],
  };
  return random.pick([() => call(type === 'boolean' ? 'bool_and bool_or' : 'min max', type), ...(forms[type] ?? [])])();
}
