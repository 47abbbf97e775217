// The queries on the table of users, each in both languages. `r` is the number of the run, so that no two are the same.
import { user } from './dataset.mjs';

export const where = (field, op, value, value2) => ({ field, op, value: String(value), value2: value2?.toString() });

export const USERS_TABLE = `CREATE TABLE users (key text PRIMARY KEY, username text, email text, bio text, city text,
  age int, user_id bigint, rank smallint, score float8, active bool, level smallint, birthday text, created_at text,
  balance numeric(12,2))`;

const SUMS = 'count(*), sum(rank), avg(score) FROM users';
const aggregates = [
  { fn: 'count', alias: 'n' },
  { fn: 'sum', field: 'rank', alias: 'ranks' },
  { fn: 'avg', field: 'score', alias: 'mean' },
];
export const phrase = (r) => user(r).bio.split(' ').slice(0, 2).join(' ');
const count = (...criteria) => ({ mode: 'count', criteria });

export const QUERIES = {
  count_indexed_range: {
    json: (r) => count(where('age', 'between', 20 + r, 40 + r)),
    sql: (r) => `SELECT count(*) FROM users WHERE age BETWEEN ${20 + r} AND ${40 + r}`,
  },
  count_two_indexes: {
    json: (r) => count(where('age', 'gt', 60 + r), where('active', 'eq', false)),
    sql: (r) => `SELECT count(*) FROM users WHERE age > ${60 + r} AND NOT active`,
  },
  count_scan: {
    json: (r) => count(where('score', 'gt', 500 + r)),
    sql: (r) => `SELECT count(*) FROM users WHERE score > ${500 + r}`,
  },
  count_contains: {
    json: (r) => count(where('bio', 'contains', phrase(r))),
    sql: (r) => `SELECT count(*) FROM users WHERE bio LIKE '%${phrase(r)}%'`,
  },
  find_by_email: {
    json: (r) => ({ mode: 'find', criteria: [where('email', 'eq', user(r).email)], limit: 10 }),
    sql: (r) => `SELECT * FROM users WHERE email = '${user(r).email}' LIMIT 10`,
  },
  cursor_page_100: {
    json: (r) => ({
      mode: 'find',
      criteria: [where('level', 'gte', r)],
      order_by: 'username',
      limit: 100,
      cursor: null,
    }),
    sql: (r) => `SELECT * FROM users WHERE level >= ${r} ORDER BY username LIMIT 100`,
  },
  top_10_unindexed: {
    json: (r) => ({ mode: 'find', criteria: [where('level', 'eq', r)], order_by: 'score', order: 'desc', limit: 10 }),
    sql: (r) => `SELECT * FROM users WHERE level = ${r} ORDER BY score DESC LIMIT 10`,
  },
  aggregate_scan: {
    json: (r) => ({ mode: 'aggregate', criteria: [where('level', 'gte', r)], aggregates }),
    sql: (r) => `SELECT ${SUMS} WHERE level >= ${r}`,
  },
  group_by_city: {
    json: (r) => ({ mode: 'aggregate', criteria: [where('level', 'gte', r)], group_by: ['city'], aggregates }),
    sql: (r) => `SELECT city, ${SUMS} WHERE level >= ${r} GROUP BY city`,
  },
};
