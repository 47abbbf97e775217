/** Generates writes whose effects do not depend on the order of the rows. */
import { type Random, range } from '../../support/random.js';
import { anyType, conditionOf, expressionOf, type Place } from './expressions.js';
import type { Queries } from './queries.js';
import { literalOf, SMALL_TABLES, type Table, type Type } from './tables.js';

type TableColumn = Table['columns'][number];

/** Assignment does not round here, so each value is made to fit its column. */
const FITTED: Partial<Record<Type, (sql: string) => string>> = {
  integer: (sql) => `${sql} % 40`,
  decimal: (sql) => `round(${sql} % 100, 2)`,
  double: (sql) => `floor(4 * least(99, greatest(-99, ${sql}))) / 4`,
  text: (sql) => `left(${sql}, 4)`,
};

export class Writes {
  constructor(
    private readonly random: Random,
    private readonly queries: Queries,
  ) {}

  next(table: Table): string {
    const { random } = this;
    const sql = random.pick([this.#insert, this.#insert, this.#update, this.#update, this.#delete]).call(this, table);
    const place = { random, columns: this.#columnsOf(table) };
    const returned = random.chance(0.5) ? `${table.name}.*` : expressionOf(place, anyType(place), 2);
    return random.chance(0.6) ? `${sql} RETURNING ${returned}` : sql;
  }

  #columnsOf({ name, columns }: Table, alias = name) {
    return columns.map((column) => ({ sql: `${alias}.${column.name}`, type: column.type }));
  }

  #valueOf(place: Place, { type }: TableColumn): string {
    const sql = expressionOf(place, type, 2);
    return FITTED[type]?.(sql) ?? sql;
  }

  #assignments(table: Table, place: Place): string {
    const free = table.columns.filter(({ name }) => !table.key?.includes(name));
    const changed = new Set(range(2).map(() => this.random.pick(free)));
    return [...changed].map((column) => `${column.name} = ${this.#valueOf(place, column)}`).join(', ');
  }

  #insert(table: Table): string {
    const { random } = this;
    const { name, key } = table;
    const columns = table.columns.filter((column) => key?.includes(column.name) || random.chance(0.8));
    const head = `INSERT INTO ${name} (${columns.map((column) => column.name)})`;
    if (random.chance(0.25)) return `${head} ${this.#copies(table, columns)}`;
    const keyOf = ({ type }: TableColumn) => (type === 'text' ? `'k' || ${literalOf(random, type)}` : random.below(30));
    const constant = (column: TableColumn) =>
      random.chance(0.1) ? random.pick(['NULL', 'DEFAULT']) : this.#valueOf({ random, columns: [] }, column);
    const rows = range(1 + random.below(3)).map(
      () => `(${columns.map((column) => (key?.includes(column.name) ? keyOf(column) : constant(column)))})`,
    );
    return `${head} VALUES ${rows} ${key === undefined ? '' : this.#onConflict(table)}`;
  }

  #copies(table: Table, columns: readonly TableColumn[]): string {
    const place = { random: this.random, columns: this.#columnsOf(table, 'old') };
    const keyOf = ({ name }: TableColumn) => (name === 'id' ? `old.id + ${1 + this.random.below(20)}` : `old.${name}`);
    const values = columns.map((column) =>
      table.key?.includes(column.name) ? keyOf(column) : this.#valueOf(place, column),
    );
    const ending = table.key === undefined ? '' : this.#onConflict(table);
    return `SELECT ${values} FROM ${table.name} old WHERE ${this.#few(table, place, 'old')} ${ending}`;
  }

  #onConflict(table: Table): string {
    const { random } = this;
    const place = { random, columns: [...this.#columnsOf(table), ...this.#columnsOf(table, 'excluded')] };
    const update = () => `ON CONFLICT (${table.key}) DO UPDATE SET ${this.#assignments(table, place)}`;
    return random.pick([
      () => '',
      () => 'ON CONFLICT DO NOTHING',
      update,
      () => `${update()} WHERE ${conditionOf(place, 1)}`,
    ])();
  }

  #few({ name, rows }: Table, place: Place, alias = name): string {
    const some =
      rows > 100 ? `${alias}.ref = ${this.random.below(50)}` : `${alias}.n = ${literalOf(this.random, 'integer')}`;
    return `${some} AND ${conditionOf(place, 1)}`;
  }

  #update(table: Table): string {
    const { random } = this;
    const own = this.#columnsOf(table);
    if (table.rows < 100 && random.chance(0.2)) {
      const [other] = SMALL_TABLES;
      const assignments = this.#assignments(table, { random, columns: [...own, ...this.#columnsOf(other, 'other')] });
      return `UPDATE ${table.name} SET ${assignments} FROM ${other.name} other WHERE other.id = ${table.name}.n`;
    }
    const place = this.queries.placeAmong(own, table.rows);
    const where = table.rows > 100 ? this.#few(table, place) : conditionOf(place, 1);
    return `UPDATE ${table.name} SET ${this.#assignments(table, place)} WHERE ${where}`;
  }

  #delete(table: Table): string {
    const place = this.queries.placeAmong(this.#columnsOf(table), table.rows);
    if (this.random.chance(0.8)) return `DELETE FROM ${table.name} WHERE ${this.#few(table, place)}`;
    return `DELETE FROM ${table.name} USING heap other WHERE other.m = ${table.name}.n AND ${this.#few(table, place)}`;
  }
}
