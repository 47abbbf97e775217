/** SQL on two tables with a primary key, UNIQUE, CHECK, and a foreign key that cascades. */
import type { Random } from '../../support/random.js';
import { Rejection } from '../model.js';
import { inTransaction, type Role, type Step, textOf, without } from './role.js';

const TABLES = [
  'CREATE TABLE makers (id INT PRIMARY KEY, name TEXT UNIQUE)',
  'CREATE TABLE parts (id INT PRIMARY KEY, maker INT REFERENCES makers ON DELETE CASCADE, stock INT CHECK (stock >= 0))',
];

function addMaker(random: Random, id: number) {
  const name = textOf(random);
  return {
    sql: 'INSERT INTO makers VALUES ($1, $2)',
    params: [id, name],
    apply: ({ makers, parts }) =>
      id in makers ? new Rejection('unique_violation') : { makers: { ...makers, [id]: [name] }, parts },
  };
}

function putPart(random: Random, maker: number) {
  const [id, stock] = [random.below(10), random.below(9)];
  return {
    sql: 'INSERT INTO parts VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET maker = $2, stock = $3',
    params: [id, maker, stock],
    apply: ({ makers, parts }) =>
      maker in makers ? { makers, parts: { ...parts, [id]: [maker, stock] } } : new Rejection('foreign_key_violation'),
  };
}

function sell(_random: Random, maker: number) {
  const apply = ({ makers, parts }) => {
    const sold = Object.entries(parts).map(([id, [own, stock]]) => [id, [own, own === maker ? stock - 2 : stock]]);
    const isShort = sold.some(([, [, stock]]) => stock < 0);
    return isShort ? new Rejection('check_violation') : { makers, parts: Object.fromEntries(sold) };
  };
  return { sql: 'UPDATE parts SET stock = stock - 2 WHERE maker = $1', params: [maker], apply };
}

function dropMaker(_random: Random, id: number) {
  const apply = ({ makers, parts }) => ({
    makers: without(makers, (_, key) => key === String(id)),
    parts: without(parts, ([maker]) => maker === id),
  });
  return { sql: 'DELETE FROM makers WHERE id = $1', params: [id], apply };
}

function statement(random: Random) {
  const make = random.pick([addMaker, addMaker, putPart, putPart, putPart, sell, dropMaker]);
  const { apply, ...parameters } = make(random, 1 + random.below(4));
  return { parameters, apply };
}

function next(random: Random): Step {
  const first = statement(random);
  if (random.chance(0.7)) return { name: 'sql', run: (send) => send('sql', first.parameters), apply: first.apply };
  const second = statement(random);
  const requests = [first, second].map(({ parameters }) => ({ mode: 'sql', ...parameters }));
  const apply = (state) => {
    const between = first.apply(state);
    return between instanceof Rejection ? between : second.apply(between);
  };
  return { name: 'sql transaction', run: (send) => inTransaction(send, requests), apply };
}

async function rowsOf(ask, table: string) {
  const { rows } = await ask('sql', { sql: `SELECT * FROM ${table}` });
  return Object.fromEntries(rows.map(([id, ...others]) => [id, others]));
}

export const shop = (): Role => ({
  object: 'parts',
  setup: [['add-dir', {}], ...TABLES.map((sql) => ['sql', { sql }])],
  initial: { makers: {}, parts: {} },
  next,
  read: async (ask) => ({ makers: await rowsOf(ask, 'makers'), parts: await rowsOf(ask, 'parts') }),
});
