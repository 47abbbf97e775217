/**
 * Clients that write the same rows, and change the schema of those tables under each other. Each counts in a column of its
 * own and has its own entries, so its model holds whatever the others do, unless an update is lost.
 */
import { type Random, range } from '../../support/random.js';
import { inTransaction, type Role, type Step, without } from './role.js';

const [CLIENTS, COUNTERS] = [range(3), range(3)];
const ENTRIES = `CREATE TABLE entries (id INT PRIMARY KEY, client INT, counter INT, n INT,
  CONSTRAINT of_counter FOREIGN KEY (counter) REFERENCES counters)`;
const SETUP = [
  `CREATE TABLE counters (id INT PRIMARY KEY, ${CLIENTS.map((client) => `n${client} INT DEFAULT 0`)})`,
  `INSERT INTO counters (id) VALUES ${COUNTERS.map((id) => `(${id})`)}`,
  ENTRIES,
];

const sql = (text: string) => ({ mode: 'sql', sql: text });
const keeping = (...requests) => ({ requests, apply: (state) => state });

function increment(random: Random, client: number) {
  const [id, column] = [random.pick(COUNTERS), `n${client}`];
  const value = { [column]: { $incr: 1 } };
  const request = random.pick([
    sql(`UPDATE counters SET ${column} = ${column} + 1 WHERE id = ${id}`),
    sql(`UPDATE counters SET ${column} = ${column} + 1 WHERE id + 0 = ${id}`),
    { mode: 'update', key: `${id}`, value },
    { mode: 'bulk-update', criteria: { id }, value },
    { mode: 'batch', ops: [{ mode: 'update', key: `${id}`, value }] },
  ]);
  return { requests: [request], apply: (state) => ({ ...state, counts: state.counts.with(id, state.counts[id] + 1) }) };
}

function writeEntry(random: Random, client: number) {
  const [id, n] = [10 * client + random.below(5), random.below(1000)];
  if (random.chance(0.3)) {
    const apply = (state) => ({ ...state, entries: without(state.entries, (_, key) => key === `${id}`) });
    return { requests: [sql(`DELETE FROM entries WHERE id = ${id}`)], apply };
  }
  const value = { client, counter: random.pick(COUNTERS), n };
  const request = random.pick([
    sql(`INSERT INTO entries VALUES (${id}, ${Object.values(value)}) ON CONFLICT (id) DO UPDATE SET n = ${n}`),
    { mode: 'insert', object: 'entries', key: `${id}`, value },
    { mode: 'bulk-insert', object: 'entries', records: { [id]: value } },
  ]);
  return {
    requests: [request],
    apply: (state) => ({ ...state, entries: { ...state.entries, [id]: n } }),
  };
}

function lockRow(random: Random) {
  const mode = random.pick(['UPDATE', 'NO KEY UPDATE', 'SHARE', 'KEY SHARE', 'UPDATE SKIP LOCKED']);
  return keeping(sql(`SELECT id FROM counters WHERE id = ${random.pick(COUNTERS)} FOR ${mode}`));
}

function alter(random: Random, client: number) {
  const type = random.pick(['SMALLINT', 'INT', 'BIGINT']);
  const text = random.pick([
    `counters ALTER n${client} TYPE ${type}`,
    `entries ALTER n TYPE ${type}`,
    'entries DROP CONSTRAINT IF EXISTS of_counter',
    'entries DROP CONSTRAINT IF EXISTS of_counter, ADD CONSTRAINT of_counter FOREIGN KEY (counter) REFERENCES counters',
    'entries DROP CONSTRAINT IF EXISTS apart, ADD CONSTRAINT apart UNIQUE (client, id)',
    `counters DROP CONSTRAINT IF EXISTS up${client}`,
    `counters DROP CONSTRAINT IF EXISTS up${client}, ADD CONSTRAINT up${client} CHECK (n${client} >= 0)`,
  ]);
  return keeping(sql(`ALTER TABLE ${text}`));
}

function renewSpare(random: Random, client: number) {
  const [column, spare] = [`spare${client}`, 1 + random.below(1000)];
  return {
    requests: [sql(`ALTER TABLE counters DROP IF EXISTS ${column}, ADD ${column} INT DEFAULT ${spare}`)],
    apply: (state) => ({ ...state, spares: COUNTERS.map(() => spare) }),
  };
}

/** The others must never meet the steps in between. */
function rebuild(random: Random) {
  const scripts = [
    ['ALTER TABLE counters RENAME TO away', 'ALTER TABLE away RENAME TO counters'],
    ['ALTER TABLE entries RENAME TO old', ENTRIES, 'INSERT INTO entries SELECT * FROM old', 'DROP TABLE old'],
  ];
  return keeping(...random.pick(scripts).map(sql));
}

function takenBack(random: Random, client: number) {
  const { requests } = random.pick([increment, writeEntry, renewSpare, () => keeping(sql('TRUNCATE entries'))])(
    random,
    client,
  );
  return keeping({ mode: 'savepoint', name: 's' }, ...requests, { mode: 'rollback', to: 's' });
}

const ALONE = [increment, increment, increment, increment, writeEntry, writeEntry, alter, renewSpare];
const IN_TRANSACTIONS = [...ALONE, increment, increment, increment, lockRow, lockRow, takenBack, rebuild];

function alone(random: Random, client: number): Step {
  const reshard = () => keeping({ mode: 'vacuum', splits: random.pick([8, 16]) });
  const { requests, apply } = random.pick([...ALONE, ...ALONE, reshard])(random, client);
  const [{ mode, ...parameters }] = requests;
  return { name: 'rival statement', run: (send) => send(mode, parameters), apply };
}

function transaction(random: Random, client: number): Step {
  const parts = range(2 + random.below(3)).map(() => random.pick(IN_TRANSACTIONS)(random, client));
  const isolation = random.pick(['read_committed', 'read_committed', 'repeatable_read', 'serializable']);
  const [requests, commits] = [parts.flatMap((part) => part.requests), random.chance(0.9)];
  return {
    name: 'rival transaction',
    run: (send) => inTransaction(send, requests, commits ? 'commit' : 'rollback', isolation),
    apply: (state) => (commits ? parts.reduce((between, { apply }) => apply(between), state) : state),
    lossOf({ code, deadlock }) {
      if (deadlock) return 'deadlocks';
      return code === 'transaction_conflict' && isolation !== 'read_committed' ? 'conflicts' : undefined;
    },
  };
}

async function read(ask, client: number) {
  const { columns, rows } = await ask('sql', { sql: 'SELECT * FROM counters ORDER BY id' });
  const entries = await ask('sql', { sql: `SELECT id, n FROM entries WHERE client = ${client}` });
  const valuesOf = (column: string) => rows.map((row) => row[columns.indexOf(column)] ?? 0);
  return {
    counts: valuesOf(`n${client}`),
    spares: valuesOf(`spare${client}`),
    entries: Object.fromEntries(entries.rows),
  };
}

export const rivals = (): Role[] =>
  CLIENTS.map((client) => ({
    name: `rival ${client}`,
    object: 'counters',
    setup: client > 0 ? [] : [['add-dir', {}], ...SETUP.map((text) => ['sql', { sql: text }])],
    initial: { counts: COUNTERS.map(() => 0), spares: COUNTERS.map(() => 0), entries: {} },
    next: (random) => (random.chance(0.4) ? alone : transaction)(random, client),
    read: (ask) => read(ask, client),
  }));
