/** What the saved DB_ROOTs hold, and what is asked of them. */

const sql = (text: string, dir = 'shop') => ({ mode: 'sql', dir, sql: text });
const on = (object: string, mode: string, parameters = {}) => ({ mode, dir: 'shop', object, ...parameters });
const base64 = (text: string) => Buffer.from(text).toString('base64');
const CENTURY_SECONDS = 100 * 365 * 86_400;

/** A spec, and two values of it. */
const TYPES = [
  ['varchar:20', 'Třebíč', ''],
  ['byte', 255, 0],
  ['short', -32768, 7],
  ['int', 2147483647, -1],
  ['long', '-9223372036854775808', '9007199254740993'],
  ['double', 1.5e300, -0.1],
  ['numeric:18,2', '90071992547409.93', '-0.01'],
  ['currency', '12.3456', 0],
  ['bool', true, false],
  ['date', '2024-02-29', ''],
  ['datetime', '2024-02-29 23:59:59', '19691231120000'],
  ['tinyint', -128, null],
  ['float', 0.1, null],
  ['text', `a line\nand "quotes", ${'at length '.repeat(120)}`, ''],
  ['timestamp', '2026-01-31T12:00:00.250+01:00', '0001-01-01T00:00:00Z'],
  ['datetimems', '2026-01-31 12:00:00.125', null],
  ['time', '23:59:59', '00:00'],
  ['interval', 'P1Y2M3DT4H5M6.5S', 'PT24H'],
  ['uuid', '0b7e7dee-87b0-4c6f-9d3b-6f0a1c2d3e4f', null],
  ['ipv4', '192.0.2.1', null],
  ['ipv6', '2001:db8::1', null],
  ['ip', '::1', '10.0.0.1'],
  ['enum(low,high)', 'high', 'low'],
  ['blob', base64('\0\u00ff bytes'), ''],
  ['blob:4', 'AAEC', null],
  ['json', { z: [1, null], a: { color: 'red' } }, 'a string'],
  ['int[]', [1, null, 3], []],
  ['varchar:8[]', ['a', 'b,c'], null],
  ['point', [1.5, -2], null],
  ['vector:3', [0.25, 1, -1], null],
  ['int:nullable', 0, null],
];
const NAMES = TYPES.map((_, place) => `f${place}`);
const recordOf = (column: number) => Object.fromEntries(TYPES.map((row, place) => [NAMES[place], row[column]]));

/** Enough to take several pages of an index and several units of an encrypted file, and to be compressed. */
const lamps = (from: number, to: number) =>
  Array.from({ length: to - from }, (_, place) => from + place).map((n) => ({
    key: `lamp-${n}`,
    value: { name: `Lamp ${n}`, price: (n * 7919) % 1000, note: n % 25 === 0 ? `bright ${n} `.repeat(80) : 'dim' },
  }));

/** A checkpoint follows these. */
export const FIRST_WRITES = [
  ...['shop', 'other', 'removed', 'dropped'].map((dir) => ({ mode: 'add-dir', dir })),
  { mode: 'set-dir', dir: 'shop', max_bytes: 1e9, history_retain: '36500d' },
  on('types', 'create-object', {
    fields: TYPES.map(([spec], place) => `${NAMES[place]}:${spec}`),
    indexes: ['f0', 'f4', 'f5', 'f6', 'f9', 'f14', 'f17', 'f18', 'f22', 'f25.a.color', 'f0+f3'],
  }),
  on('types', 'bulk-insert', { records: { one: recordOf(1), two: recordOf(2), none: {} } }),
  on('lamps', 'create-object', {
    fields: ['name:varchar:40', 'price:int', 'note:text', 'old:int:default=3', 'serial:long:default=seq(serials)'],
    indexes: ['price', 'name:unique'],
    splits: 16,
  }),
  on('lamps', 'bulk-insert', { records: lamps(0, 400) }),
  on('lamps', 'update', { key: 'lamp-1', value: { price: 1 } }),
  on('lamps', 'delete', { key: 'lamp-2' }),
  on('lamps', 'remove-field', { fields: ['old'] }),
  on('lamps', 'add-field', { fields: ['stock:int', 'seen:date:nullable'] }),
  on('lamps', 'rename-field', { old: 'note', new: 'notes' }),
  on('lamps', 'put-file', { filename: 'manual.txt', data: base64('Plug it in. '.repeat(900)) }),
  on('lamps', 'put-file', { filename: 'empty', data: '' }),
  on('notes', 'create-object', { documents: true, fields: ['title:text'], indexes: ['by.name'] }),
  on('notes', 'insert', { value: { _id: 'n1', title: 'First', by: { name: 'Ada' }, nothing: null } }),
  on('seats', 'create-object', { fields: ['row:text', 'seat:int'], primary_key: ['row', 'seat'] }),
  on('seats', 'insert', { value: { row: 'F', seat: 12 } }),
  on('visits', 'create-object', {
    fields: ['made:timestamp:auto_create', 'changed:datetime:auto_update', 'tag:varchar:36:default=uuid()'],
    auto_key: 'seq(ids)',
    ttl_seconds: CENTURY_SECONDS,
  }),
  on('visits', 'insert', { value: {} }),
  sql(`CREATE TABLE customers (id SERIAL PRIMARY KEY, email VARCHAR(40) NOT NULL UNIQUE, data JSON, loose);
       CREATE TABLE orders (
         id INT PRIMARY KEY, customer INT REFERENCES customers ON DELETE CASCADE,
         total DECIMAL(8,2) DEFAULT 1.5 CHECK (total > 0), at TIMESTAMP DEFAULT now());
       CREATE INDEX by_total ON orders (total);
       CREATE TABLE log (line TEXT);
       INSERT INTO customers (email, data, loose) VALUES ('a@example.com', 'null', 1), ('b@example.com', NULL, 'x');
       INSERT INTO orders (customer, total) VALUES (1, 10.25), (2, 3), (2, DEFAULT);
       INSERT INTO log VALUES ('same'), ('same');
       ALTER TABLE log ADD COLUMN level INT NOT NULL DEFAULT 2`),
  sql('CREATE TABLE t (n INT); INSERT INTO t VALUES (1), (2)', 'other'),
  sql('CREATE TABLE t (n INT); INSERT INTO t VALUES (3)', 'removed'),
  sql('CREATE TABLE t (n INT); INSERT INTO t VALUES (4)', 'dropped'),
  { mode: 'add-user', user: 'ada', password: 'a long phrase' },
  { mode: 'grant', user: 'ada', role: 'readonly', dir: 'shop' },
  { mode: 'add-token', token: 'token-of-the-shop', dir: 'shop', perm: 'rwx' },
  { mode: 'add-token', token: 'token-of-the-lamps', dir: 'shop', object: 'lamps', perm: 'r' },
  { mode: 'add-token', token: 'token-of-the-removed', dir: 'removed' },
  { mode: 'add-ip', ip: '192.0.2.0/24' },
  { mode: 'backup', dir: 'shop' },
  on('lamps', 'backup'),
  { mode: 'backup', dir: 'dropped' },
  sql('DROP DATABASE dropped'),
  { mode: 'remove-dir', dir: 'removed', check_empty: false },
];

/** In the DB_ROOT of a killed server, these are only in the journal. */
export const LAST_WRITES = [
  on('lamps', 'bulk-insert', {
    records: lamps(390, 450).map(({ key, value: { note, ...rest } }) => ({ key, value: { ...rest, notes: note } })),
  }),
  on('lamps', 'update', { key: 'lamp-1', value: { stock: { $incr: 5 } } }),
  on('lamps', 'delete', { key: 'lamp-3' }),
  on('lamps', 'add-index', { field: 'stock' }),
  on('lamps', 'put-file', { filename: 'late.txt', data: base64('late') }),
  on('notes', 'update', { key: 'n1', value: { likes: { $incr: 1 } } }),
  sql('BEGIN; DELETE FROM customers WHERE id = 1; INSERT INTO orders (customer, total) VALUES (2, 99); COMMIT'),
  sql('CREATE TABLE late (n INT PRIMARY KEY); INSERT INTO late VALUES (1)'),
  sql('TRUNCATE t; INSERT INTO t VALUES (5)', 'other'),
];

const OBJECTS = ['types', 'lamps', 'notes', 'seats', 'visits', 'customers', 'orders', 'log'];

function contentsOf(dir: string) {
  return [
    ...OBJECTS.map((object) => ({ mode: 'describe-object', dir, object })),
    ...['types', 'lamps', 'notes', 'seats', 'visits'].map((object) => ({
      mode: 'find',
      dir,
      object,
      criteria: [],
      order_by: 'key',
    })),
    ...['customers', 'orders'].map((table) => sql(`SELECT * FROM ${table} ORDER BY id`, dir)),
    sql('SELECT * FROM log', dir),
    { mode: 'list-files', dir, object: 'lamps' },
    { mode: 'get-file', dir, object: 'lamps', filename: 'manual.txt' },
    { mode: 'get-file', dir, object: 'lamps', filename: 'empty' },
  ];
}

/** `backups` are the paths of the backup of the shop, and of its lamps. The writes among these come last. */
export function questions(backups: string[]) {
  return [
    { mode: 'db-dirs' },
    { mode: 'list-objects', dir: 'shop' },
    ...contentsOf('shop'),
    sql('SELECT * FROM types ORDER BY key'),
    ...[0, 4, 5, 6, 9, 14, 17, 18, 22].map((place) =>
      on('types', 'find', { criteria: { [NAMES[place]]: TYPES[place][1] }, fields: NAMES[place] }),
    ),
    on('types', 'count', { criteria: { 'f25.a.color': 'red' } }),
    on('notes', 'count', { criteria: { 'by.name': 'Ada' } }),
    on('lamps', 'find', { criteria: { name: 'Lamp 25' } }),
    on('lamps', 'find', {
      criteria: [{ field: 'price', op: 'lt', value: 20 }],
      order_by: ['price', 'name'],
      fields: 'price',
    }),
    on('lamps', 'aggregate', { aggregates: [{ fn: 'sum', field: 'price' }, { fn: 'count' }] }),
    on('lamps', 'get-file', { filename: 'late.txt' }),
    sql('SELECT data IS NULL AS is_null, email FROM customers ORDER BY id'),
    ...['orders', 'customers'].map((table) => sql(`SHOW CREATE TABLE ${table}`)),
    sql('SELECT * FROM late'),
    sql('SELECT * FROM t', 'other'),
    on('lamps', 'history', { key: 'lamp-1' }),
    on('lamps', 'get', { key: 'lamp-2', as_of: 5 }),
    on('lamps', 'diff', { from: 5, to: 7 }),
    on('notes', 'changes', { after: 0 }),
    { mode: 'list-backups', dir: 'shop' },
    { mode: 'list-tokens' },
    { mode: 'list-users' },
    { mode: 'list-ips' },
    { mode: 'whoami', auth: 'token-of-the-shop' },
    on('lamps', 'size', { auth: 'token-of-the-lamps' }),
    on('types', 'size', { auth: 'token-of-the-lamps' }),
    { mode: 'whoami', auth: 'token-of-the-removed' },

    { mode: 'set-dir', dir: 'shop' },
    on('lamps', 'insert', { key: 'twin', value: { name: 'Lamp 7' } }),
    on('lamps', 'sequence', { name: 'serials', action: 'next' }),
    on('visits', 'insert', { value: {} }),
    sql('INSERT INTO orders (customer, total) VALUES (2, 0)'),
    sql('INSERT INTO orders (customer) VALUES (1)'),
    sql("INSERT INTO customers (email) VALUES ('b@example.com')"),
    sql("INSERT INTO customers (email) VALUES ('c@example.com') RETURNING id"),
    sql('DELETE FROM customers WHERE id = 2; SELECT count(*) FROM orders'),
    on('lamps', 'put-file', { filename: 'manual.txt', data: base64('Unplug it.') }),
    on('lamps', 'get-file', { filename: 'manual.txt' }),
    { mode: 'restore', dir: 'copy', from: backups[0] },
    ...contentsOf('copy'),
    { mode: 'restore', dir: 'other', object: 'bulbs', from: backups[1] },
    sql('SELECT count(*), sum(price) FROM bulbs', 'other'),
    { mode: 'add-dir', dir: 'removed' },
    { ...sql('SELECT * FROM t', 'removed'), auth: 'token-of-the-removed' },
  ];
}
