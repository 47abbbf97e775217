/** Generates queries whose results are fully determined, and which take little work. */
import { type Random, range } from '../../support/random.js';
import { parameter } from './dialects.js';
import { aggregateOf, anyType, type Column, conditionOf, expressionOf, type Place, sortKeyOf } from './expressions.js';
import type { Statement } from './pair.js';
import { EMPTY_TABLE, LARGE_TABLES, literalOf, SMALL_TABLES, type Table, type Type } from './tables.js';
import { windowCallOf } from './windows.js';

interface Relation {
  readonly sql: string;
  readonly columns: readonly Column[];
  /** Roughly. */
  readonly rows: number;
  readonly key?: readonly string[];
}

interface Query {
  readonly sql: string;
  readonly types: readonly Type[];
  readonly rows: number;
  readonly isOrdered?: boolean;
}

interface Context {
  readonly depth: number;
  readonly outer: readonly Column[];
  /** How many times it may be run. */
  readonly runs: number;
  readonly named: readonly Table[];
  /** Its columns are named c0, c1 and so on. */
  readonly isNamed?: boolean;
}

const MANY_ROWS = 500;
const MAX_WORK = 3000;
const JOINS = ['JOIN', 'JOIN', 'LEFT JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN'];
/** What a subquery can read of a query with groups: its plain keys, and its aggregates of a column. */
const READABLE_WITHIN = /^((min|max)\()?\w+\.\w+\)?$/;
const nameOf = ({ sql }: Column) => sql.split('.').at(-1);
const numbered = (types: readonly Type[]) => types.map((type, place) => ({ name: `c${place}`, type }));

export class Queries {
  #lastName = 0;

  constructor(private readonly random: Random) {}

  next(): Statement {
    const { random } = this;
    this.#lastName = 0;
    if (random.chance(0.12)) return this.#calculation();
    if (random.chance(0.15)) return this.#lookUp();
    return { ...this.#query({ depth: random.pick([0, 1, 1, 2]), outer: [], runs: 1, named: [] }), ignoresScale: true };
  }

  /** For the expressions of a write. */
  placeAmong(columns: readonly Column[], runs: number): Place {
    return this.#place({ depth: 1, outer: [], runs, named: [] }, columns, 1);
  }

  #calculation(): Statement {
    const { sql, columns } = this.#table(this.random.pick(SMALL_TABLES));
    const place = { random: this.random, columns };
    return { sql: `SELECT ${range(3).map(() => expressionOf(place, anyType(place), 3))} FROM ${sql}` };
  }

  /** What the shards answer by themselves: from keys, indexes, their first rows, or their own aggregates. */
  #lookUp(): Statement {
    const { random } = this;
    const { sql, columns, key = columns.map((column) => column.sql) } = this.#table(random.pick(LARGE_TABLES));
    const [place, column] = [{ random, columns }, random.pick(columns)];
    const tests = range(random.below(3)).map(() =>
      random.chance(0.5) ? conditionOf(place, 1) : this.#narrowing(columns),
    );
    const from = `FROM ${sql} ${tests.length === 0 ? '' : `WHERE ${tests.join(' AND ')}`}`;
    const aggregates = range(2).map(() => aggregateOf(place, anyType(place)));
    if (random.chance(0.2)) return { sql: `SELECT ${aggregates} ${from}`, ignoresScale: true };
    if (random.chance(0.3)) {
      return { sql: `SELECT ${column.sql}, ${aggregates} ${from} GROUP BY 1`, ignoresScale: true };
    }
    const order = [column.sql, ...key].map((part) => sortKeyOf(random, part));
    return { sql: `SELECT * ${from} ORDER BY ${order} ${this.#limit()}`, isOrdered: true };
  }

  #query(context: Context, types?: readonly Type[]): Query {
    const { random } = this;
    if (context.depth > 0 && random.chance(0.12)) return this.#with(context, types);
    if (context.depth > 0 && random.chance(0.15)) return this.#ordered(this.#combination(context, types));
    return this.#ordered(this.#select(context, types));
  }

  #ordered(query: Query): Query {
    const { random } = this;
    if (query.isOrdered || query.types.length === 0 || random.chance(0.65)) return query;
    const first = random.below(query.types.length);
    const keys = query.types.map((_, place, { length }) => sortKeyOf(random, String(1 + ((first + place) % length))));
    return {
      ...query,
      sql: `${query.sql} ORDER BY ${keys} ${random.chance(0.6) ? this.#limit() : ''}`,
      isOrdered: true,
    };
  }

  #limit(): string {
    const { random } = this;
    const count = String(random.pick([0, 1, 2, 3, 5, 5, 10, 10, 40]));
    const limit = random.pick([
      `LIMIT ${count}`,
      `LIMIT ${parameter(count, 'bigint')}`,
      `FETCH FIRST ${count} ROWS ONLY`,
    ]);
    return random.chance(0.3) ? `OFFSET ${random.pick([0, 1, 2, 3, 30])} ${limit}` : limit;
  }

  #combination(context: Context, types?: readonly Type[]): Query {
    const { random } = this;
    const inner = { ...context, depth: context.depth - 1 };
    const left = this.#query(inner, types ?? this.#types());
    const right = this.#query(inner, left.types);
    const operation = random.pick(['UNION', 'UNION', 'INTERSECT', 'EXCEPT']) + random.pick(['', ' ALL']);
    return { sql: `(${left.sql}) ${operation} (${right.sql})`, types: left.types, rows: left.rows + right.rows };
  }

  #types(): Type[] {
    return range(1 + this.random.below(3)).map(() => anyType({ random: this.random, columns: [] }));
  }

  #with(context: Context, types?: readonly Type[]): Query {
    const [inner, name] = [{ ...context, depth: context.depth - 1 }, `w${++this.#lastName}`];
    const isRecursive = this.random.chance(0.35);
    const own = isRecursive ? this.#recursion(inner, name) : this.#query({ ...inner, isNamed: true }, this.#types());
    const named = [...context.named, { name, rows: own.rows, columns: numbered(own.types) }];
    const body = this.#ordered(this.#select({ ...context, named }, types));
    return { ...body, sql: `WITH ${isRecursive ? 'RECURSIVE ' : ''}${name} AS (${own.sql}) ${body.sql}` };
  }

  #recursion(context: Context, name: string): Query {
    const { random } = this;
    const [start, step] = range(2).map(() => this.#table(random.pick(SMALL_TABLES)));
    const own = this.#table({ name, rows: 10, columns: numbered(['integer', 'integer']) });
    const [level, value] = own.columns.map(({ sql }) => sql);
    const integerOf = (columns) => `CAST(${expressionOf({ random, columns }, 'integer', 1)} % 9 AS bigint)`;
    const first = `SELECT 0 AS c0, ${integerOf([...start.columns, ...context.outer])} AS c1 FROM ${start.sql}`;
    const link = step.columns.find(({ type }) => type === 'integer').sql;
    const from = `${own.sql} ${random.pick(['JOIN', 'LEFT JOIN'])} ${step.sql} ON ${link} = ${value}`;
    const next = `SELECT ${level} + 1, ${integerOf([...own.columns, ...step.columns])} FROM ${from} WHERE ${level} < 2`;
    return { sql: `${first} UNION ${random.pick(['', 'ALL '])}${next}`, types: ['integer', 'integer'], rows: 100 };
  }

  #place(context: Context, own: readonly Column[], rows: number): Place {
    const { random } = this;
    const columns = [...own, ...own, ...context.outer];
    const runs = context.runs * rows;
    if (context.depth === 0) return { random, columns };
    const subquery = (types: readonly Type[], isSingle: boolean) => {
      const outer =
        runs < MANY_ROWS && random.chance(0.7) ? columns.filter(({ sql }) => READABLE_WITHIN.test(sql)) : [];
      const inner = { depth: context.depth - 1, outer, runs: outer.length > 0 ? runs : 1, named: context.named };
      if (!isSingle) return this.#query(inner, types).sql;
      if (random.chance(0.6)) return this.#select(inner, types, true).sql;
      const { sql, isOrdered } = this.#select(inner, types);
      return `${isOrdered ? `SELECT * FROM (${sql}) one` : sql} ORDER BY ${sortKeyOf(random, '1')} LIMIT 1`;
    };
    return { random, columns, subquery };
  }

  #select(context: Context, wanted?: readonly Type[], isTotal = false): Query {
    const { random } = this;
    const from = this.#from(context);
    const place = this.#place(context, from.columns, from.rows);
    const tests = random.chance(0.55) ? [conditionOf(place, random.below(3))] : [];
    if (context.outer.length > 0 && random.chance(0.7)) tests.push(this.#equality(from.columns, context.outer));
    const source = `FROM ${from.sql}${tests.length === 0 ? '' : ` WHERE ${tests.join(' AND ')}`}`;
    if (wanted === undefined && random.chance(0.06)) return { sql: `SELECT * ${source}`, types: [], rows: from.rows };
    const types = wanted ?? range(1 + random.below(4)).map(() => anyType(place));
    if (isTotal || random.chance(0.25)) return this.#grouped(context, from, source, types, isTotal);
    const isWindowed = from.rows * context.runs < MANY_ROWS && random.chance(0.2);
    const values = types.map((type) =>
      isWindowed && random.chance(0.6)
        ? windowCallOf({ random, columns: from.columns }, type, from.key)
        : expressionOf(place, type, random.below(3)),
    );
    const list = this.#list(context, values);
    if (from.key === undefined || random.chance(0.8)) {
      return { sql: `SELECT ${random.chance(0.15) ? 'DISTINCT ' : ''}${list} ${source}`, types, rows: from.rows };
    }
    const leading = random.pick(from.columns).sql;
    const order = [leading, ...from.key].map((key) => sortKeyOf(random, key));
    const distinct = random.chance(0.2) ? `DISTINCT ON (${leading}) ` : '';
    const sql = `SELECT ${distinct}${list} ${source} ORDER BY ${order} ${this.#limit()}`;
    return { sql, types, rows: Math.min(from.rows, 40), isOrdered: true };
  }

  #list({ isNamed }: Context, values: readonly string[]): string {
    return values.map((sql, place) => (isNamed || this.random.chance(0.2) ? `${sql} AS c${place}` : sql)).join(', ');
  }

  #grouped(context: Context, from: Relation, source: string, types: readonly Type[], isTotal: boolean): Query {
    const { random } = this;
    const rowPlace = { random, columns: from.columns };
    const keys = range(isTotal ? 0 : random.pick([0, 1, 1, 1, 2])).map((): Column => {
      const column = random.pick(from.columns);
      if (random.chance(0.7)) return column;
      return { ...column, sql: `COALESCE(${column.sql}, ${expressionOf(rowPlace, column.type, 1)})` };
    });
    const aggregates = [...types, anyType(rowPlace)].map((type) => ({ type, sql: aggregateOf(rowPlace, type) }));
    const rows = keys.length === 0 ? 1 : Math.min(from.rows, 30 ** keys.length);
    const place = this.#place(context, [...keys, ...aggregates], rows);
    const values = types.map((type, index) => {
      if (keys.length === 0) return aggregates[index].sql;
      if (rows * context.runs > MANY_ROWS || random.chance(0.9)) {
        return expressionOf(place, type, random.pick([0, 0, 1, 2]));
      }
      return windowCallOf(
        { random, columns: [...keys, ...aggregates], isGrouped: true },
        type,
        keys.map(({ sql }) => sql),
      );
    });
    const groups = keys.length === 0 ? '' : ` GROUP BY ${keys.map(({ sql }) => sql)}`;
    const having = random.chance(0.25) ? ` HAVING ${conditionOf(place, 1)}` : '';
    return { sql: `SELECT ${this.#list(context, values)} ${source}${groups}${having}`, types, rows };
  }

  #from(context: Context): Relation {
    const { random } = this;
    let relation = this.#item(context);
    for (let joins = random.pick([0, 0, 0, 1, 1, 2, 3]); joins > 0; joins--) {
      if (relation.rows * context.runs > MAX_WORK) break;
      relation = this.#join(context, relation);
    }
    if (relation.rows * context.runs > 100 || random.chance(0.9)) return relation;
    const other = this.#table(random.pick(SMALL_TABLES));
    return {
      sql: `${relation.sql}, ${other.sql}`,
      columns: [...relation.columns, ...other.columns],
      rows: relation.rows * other.rows,
    };
  }

  #join(context: Context, left: Relation): Relation {
    const { random } = this;
    const runs = context.runs * left.rows;
    const isLateral = context.depth > 0 && runs < 100 && random.chance(0.15);
    const right = isLateral
      ? this.#derived({ ...context, runs, outer: [...context.outer, ...left.columns] }, 'LATERAL ')
      : this.#item(context);
    const [kind, columns] = [random.pick(isLateral ? JOINS.slice(0, 4) : JOINS), [...left.columns, ...right.columns]];
    const key = left.key && right.key && [...left.key, ...right.key];
    const pairs = left.rows * right.rows;
    const joined = (sql: string, rows: number) => ({ sql: `${left.sql} ${sql}`, columns, key, rows: 1 + rows });
    if (pairs * context.runs > MAX_WORK) {
      return joined(`${kind} ${right.sql} ON ${this.#selective(left, right)}`, Math.max(left.rows, right.rows));
    }
    if (random.chance(0.08)) return joined(`CROSS JOIN ${right.sql}`, pairs);
    const names = this.#sharedNames(left, right);
    if (names.length > 0 && random.chance(0.25)) {
      const { name, type } = random.pick(names);
      const relation = joined(`${kind} ${right.sql} USING (${name})`, pairs / 4);
      return this.#enclosed(relation, [{ sql: name, type }, ...columns]);
    }
    const tests = kind === 'FULL JOIN' || random.chance(0.8) ? [this.#equality(left.columns, right.columns)] : [];
    if (tests.length === 0 || random.chance(0.35)) tests.push(conditionOf(this.#place(context, columns, pairs), 1));
    return joined(`${kind} ${right.sql} ON ${tests.join(' AND ')}`, pairs / 4);
  }

  /** As a derived table, since the merged column of USING has no table to tell it from those of later joins. */
  #enclosed({ sql, rows }: Relation, columns: readonly Column[]): Relation {
    const list = columns.map((column, place) => `${column.sql} AS c${place}`);
    const table = { name: `(SELECT ${list} FROM ${sql})`, rows, columns: numbered(columns.map(({ type }) => type)) };
    return this.#table(table);
  }

  #sharedNames(left: Relation, right: Relation) {
    return right.columns
      .filter((column) => {
        const twins = left.columns.filter((other) => nameOf(other) === nameOf(column));
        return twins.length === 1 && twins[0].type === column.type;
      })
      .map((column) => ({ name: nameOf(column), type: column.type }));
  }

  #equality(left: readonly Column[], right: readonly Column[]): string {
    const { random } = this;
    const isNumber = ({ type }: Column) => ['integer', 'long', 'decimal', 'double'].includes(type);
    const mixes = random.chance(0.2);
    const pairs = left.flatMap((one) =>
      right
        .filter((other) => one.type === other.type || (mixes && isNumber(one) && isNumber(other)))
        .map((other) => `${one.sql} = ${other.sql}`),
    );
    return pairs.length === 0 ? 'true' : random.pick(pairs);
  }

  /** A condition that matches each row with only a few. */
  #selective(left: Relation, right: Relation): string {
    const { random } = this;
    const [smaller, larger] = left.rows < right.rows ? [left, right] : [right, left];
    const sparse = larger.columns.filter((column) => ['id', 'ref'].includes(nameOf(column)));
    const numbers = smaller.columns.filter(({ type }) => ['integer', 'decimal', 'double'].includes(type));
    if (sparse.length === 0 || numbers.length === 0) return 'false';
    const more = random.chance(0.4)
      ? ` AND ${conditionOf({ random, columns: [...left.columns, ...right.columns] }, 1)}`
      : '';
    return `${random.pick(sparse).sql} = ${random.pick(numbers).sql}${more}`;
  }

  #narrowing(columns: readonly Column[]): string {
    const { sql, type } = this.random.pick(columns);
    return `${sql} ${this.random.pick(['=', '=', '<', '>='])} ${literalOf(this.random, type)}`;
  }

  #item(context: Context): Relation {
    const { random } = this;
    const named = context.named.filter(({ rows }) => rows * context.runs < 2 * MAX_WORK);
    if (named.length > 0 && random.chance(0.6)) return this.#table(random.pick(named));
    if (context.depth > 0 && random.chance(0.2)) return this.#derived(context);
    if (context.runs === 1 && random.chance(0.03)) return this.#table(random.pick(LARGE_TABLES));
    if (random.chance(0.04)) return this.#listed();
    return this.#table(random.chance(0.02) ? EMPTY_TABLE : random.pick(SMALL_TABLES));
  }

  #listed(): Relation {
    const { random } = this;
    const types = this.#types();
    const rows = range(4).map(() => `(${types.map((type) => expressionOf({ random, columns: [] }, type, 0))})`);
    const relation = this.#table({ name: `(VALUES ${rows})`, rows: 4, columns: numbered(types) });
    return { ...relation, sql: `${relation.sql} (${numbered(types).map(({ name }) => name)})` };
  }

  #derived(context: Context, prefix = ''): Relation {
    const { sql, types, rows } = this.#query({ ...context, depth: context.depth - 1, isNamed: true }, [
      'integer',
      ...this.#types(),
    ]);
    return this.#table({ name: `${prefix}(${sql})`, rows, columns: numbered(types) });
  }

  #table({ name, columns, rows, key }: Table): Relation {
    const alias = `t${++this.#lastName}`;
    return {
      sql: `${name} ${alias}`,
      columns: columns.map((column) => ({ sql: `${alias}.${column.name}`, type: column.type })),
      rows: Math.max(1, rows),
      key: key?.map((column) => `${alias}.${column}`),
    };
  }
}
