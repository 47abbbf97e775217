/** Draws ALTER TABLE statements, and writes between them, for one table whose columns it follows. */
import { type Random, range } from '../../support/random.js';

const NUMBERS = ['0', '1', '2', '7', '-3', '120', '40000', '5000000000'];
const TEXTS = ["''", "'1'", "'01'", "'7'", "'ab'", "'héllo'", "'-3'"];
const VALUES = {
  SMALLINT: NUMBERS.slice(0, 6),
  INT: NUMBERS.slice(0, 7),
  BIGINT: NUMBERS,
  'VARCHAR(2)': TEXTS.filter((text) => text.length <= 4),
  'VARCHAR(300)': TEXTS,
  TEXT: TEXTS,
  'DECIMAL(6,2)': ['0', '1.5', '-2.25', '120'],
  'DECIMAL(14,2)': ['0', '1.5', '-2.25', '40000'],
  DATE: ["'2024-02-29'", "'1999-12-31'"],
};
const TYPES = Object.keys(VALUES);
const NAMES = ['a', 'b', 'c', 'd', 'e', 'f'];

const isInteger = (type: string) => type.endsWith('INT');
const isText = (type: string) => /CHAR|TEXT/.test(type);

export interface Step {
  readonly sql: string;
  /** The types of the columns if it succeeds. */
  readonly columns: Map<string, string>;
}

export class Migrations {
  columns = new Map([
    ['a', 'SMALLINT'],
    ['b', 'VARCHAR(2)'],
  ]);
  #rows = 0;
  #constraints = 0;

  constructor(
    private readonly random: Random,
    readonly table: string,
  ) {}

  create() {
    return `CREATE TABLE ${this.table} (id INT${this.random.chance(0.6) ? ' PRIMARY KEY' : ''}, a SMALLINT, b VARCHAR(2))`;
  }

  #value(type: string) {
    return this.random.chance(0.1) ? 'NULL' : this.random.pick(VALUES[type]);
  }

  write() {
    const { random, table } = this;
    const given = [...this.columns].filter(() => random.chance(0.75));
    if (given.length > 0 && random.chance(0.3)) {
      const [name, type] = random.pick(given);
      return `UPDATE ${table} SET ${name} = ${this.#value(type)} WHERE id = ${random.below(this.#rows + 1)}`;
    }
    const [names, values] = [given.map(([name]) => name), given.map(([, type]) => this.#value(type))];
    return `INSERT INTO ${table} (${['id', ...names]}) VALUES (${[++this.#rows, ...values]})`;
  }

  /** Reads through any index, and through the aggregates' own paths. */
  reads() {
    return [
      `SELECT * FROM ${this.table}`,
      ...[...this.columns].flatMap(([name, type]) => [
        `SELECT id FROM ${this.table} WHERE ${name} ${this.random.pick(['=', '>='])} ${this.random.pick(VALUES[type])}`,
        `SELECT ${name}, count(*) FROM ${this.table} GROUP BY ${name}`,
      ]),
    ];
  }

  next(): Step {
    const { random, table } = this;
    const columns = new Map(this.columns);
    const [old, free] = [random.pick([...columns.keys()]), NAMES.find((name) => !columns.has(name))];
    if (old !== undefined && free !== undefined && random.chance(0.08)) {
      columns.set(free, columns.get(old)).delete(old);
      return { sql: `ALTER TABLE ${table} RENAME ${old} TO ${free}`, columns };
    }
    if (old !== undefined && random.chance(0.12)) {
      const indexed = [...new Set([old, random.pick([...columns.keys()])])];
      return { sql: `CREATE INDEX ${table}_${++this.#constraints} ON ${table} (${indexed})`, columns };
    }
    // PostgreSQL sorts the actions of a statement by their kind, so each has a column of its own.
    const first = random.below(NAMES.length);
    const actions = range(1 + random.below(3)).map((place) =>
      this.#action(NAMES[(first + place) % NAMES.length], columns),
    );
    if (random.chance(0.05)) actions.push('ADD PRIMARY KEY (id)');
    return { sql: `ALTER TABLE ${table} ${actions.join(', ')}`, columns };
  }

  #action(name: string, columns: Map<string, string>) {
    const { random } = this;
    const [type, other] = [columns.get(name), random.pick(TYPES)];
    const add = () => {
      columns.set(name, other);
      const fill = random.chance(0.6) ? ` DEFAULT ${random.pick(VALUES[other])}` : '';
      return `ADD COLUMN ${name} ${other}${fill}${random.pick(['', '', '', '', ' NOT NULL', ' UNIQUE'])}`;
    };
    if (type === undefined) return add();
    const roll = random.below(100);
    if (roll < 8) return `DROP COLUMN ${name}, ${add()}`;
    if (roll < 20) return columns.delete(name) && `DROP COLUMN ${name}`;
    if (roll < 30) return `ALTER ${name} ${random.pick(['SET', 'DROP'])} NOT NULL`;
    if (roll < 40)
      return `ALTER ${name} ${random.chance(0.7) ? `SET DEFAULT ${random.pick(VALUES[type])}` : 'DROP DEFAULT'}`;
    if (roll < 45) return `ADD CONSTRAINT ${this.table}_${++this.#constraints} UNIQUE (${name})`;
    if (roll < 50) return `ADD CONSTRAINT ${this.table}_${++this.#constraints} CHECK (${name} IS NOT NULL OR id > 2)`;
    return this.#changeType(name, type, columns);
  }

  #changeType(name: string, type: string, columns: Map<string, string>) {
    const { random } = this;
    const isKin = (other: string) =>
      isText(other) || other.slice(0, 7) === type.slice(0, 7) || (isInteger(type) && other !== 'DATE');
    const [kin, integer] = [random.pick(TYPES.filter(isKin)), random.pick(['SMALLINT', 'INT', 'BIGINT'])];
    const [next, using] = random.pick([
      [kin, ''],
      [kin, ''],
      [
        integer,
        ` USING ${isText(type) && random.chance(0.5) ? `${name}::${integer}` : `length(${name}::text) + id % 2`}`,
      ],
      ['TEXT', ` USING id || ':' || ${name}::text`],
    ]);
    columns.set(name, next);
    return `ALTER ${name} DROP DEFAULT, ALTER ${name} TYPE ${next}${using}`;
  }
}
