/** The console's main paths, in Chromium. */
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { range } from '../support/random.js';
import { until } from '../support/servers.js';
import { browserTest, ROOT_TOKEN, type Visit } from './browser.js';

const ITEMS = { object: 'items' };
const MARKUP = '<script>window.planted = 1</script><img src=x onerror="planted = 1">';

async function createItems({ admin }: Visit, fields = ['name:text'], records: object = { a: { name: 'Lamp' } }) {
  await admin.run('create-object', { ...ITEMS, fields });
  await admin.run('bulk-insert', { ...ITEMS, records });
}

browserTest(
  'a token signs in by keyboard alone, stays out of the address and of localStorage, and signs out',
  async (visit) => {
    const { page, dir } = visit;
    await visit.open('objects', {}, null);
    await visit.seesTitle('Sign in');
    await page.keyboard.type('wrong\n');
    await visit.seesAlert('does not accept this token');
    await visit.input('Token').fill(ROOT_TOKEN);
    await page.keyboard.press('Enter');
    await visit.seesTitle(dir);
    expect(await page.evaluate(() => document.activeElement.tagName)).toBe('H1');
    await page.reload();
    await visit.seesTitle(dir);
    expect(await page.evaluate(() => location.href + JSON.stringify(localStorage))).not.toContain('secret');
    await visit.press('Sign out');
    await visit.seesTitle('Sign in');
    expect(await page.evaluate(() => sessionStorage.length)).toBe(0);
    await visit.sees(page.getByRole('status'), 'stays valid');
  },
);

browserTest('a password signs in, and a login that has ended leads back to signing in', async (visit) => {
  const { admin } = visit;
  await createItems(visit);
  await admin.run('add-user', { user: 'clerk', password: 'a long phrase' });
  await admin.run('grant', { user: 'clerk', role: 'user' });
  await visit.open('objects', {}, null);
  await visit.input('With a password').check();
  await visit.fill({ User: 'clerk', Password: 'a wrong phrase' });
  await visit.press('Sign in');
  await visit.seesAlert('password is wrong');
  await visit.fill({ Password: 'a long phrase' });
  await visit.press('Sign in');
  await visit.link('New object').waitFor();
  await visit.link('items').waitFor();
  await admin.run('set-password', { user: 'clerk', password: 'another phrase' });
  await visit.follow('items');
  await visit.seesAlert('Your sign-in has ended');
});

browserTest('signing out ends the login on the server, or says that it could not', async (visit) => {
  const { admin, page } = visit;
  const credentials = { user: 'leaver', password: 'a long phrase' };
  await admin.run('add-user', credentials);
  await admin.run('grant', { user: 'leaver', role: 'user' });
  const { token: auth } = await admin.run('login', credentials);
  await visit.open('objects', {}, auth);
  await visit.sees(page.getByRole('main'), 'no objects yet');
  await page.route('**/query', (route) => route.abort(), { times: 1 });
  await visit.press('Sign out');
  await visit.seesAlert('the server has not confirmed');
  await visit.open('objects', {}, auth);
  await visit.press('Sign out');
  await visit.sees(page.getByRole('status'), 'You are signed out');
  expect(await admin.ask('whoami', { auth })).toMatchObject({ code: 'auth_failed' });
});

browserTest('a read-only token for one object sees that object, and is offered no change', async (visit) => {
  const { admin, page, dir } = visit;
  await createItems(visit);
  await admin.run('create-object', { object: 'wages', fields: ['n:int'] });
  await admin.run('add-token', { ...ITEMS, perm: 'r', token: 'reads-items-only' });
  await visit.open('tenants', {}, 'reads-items-only');
  await visit.rows('Tenants').toEqual([[dir, 'Some objects']]);
  expect(await page.getByRole('navigation', { name: 'Sections' }).getByRole('link').allTextContents()).toEqual([
    'Data',
    'Query',
  ]);
  await visit.follow(dir);
  await visit.rows('Objects').toEqual([['items', 'key', '1']]);
  await visit.follow('items');
  await visit.follow('a');
  await visit.sees(visit.region('History'), 'Lamp');
  expect(await visit.input('name').isEditable()).toBe(false);
  expect(await page.getByRole('main').getByRole('button').count()).toBe(0);
  await page.goto(`${visit.origin}/#/tokens`);
  await page.getByRole('alert').filter({ hasText: 'do not have the permission' }).waitFor();
  await admin.run('add-token', { dir: undefined, perm: 'r', token: 'reads-everything' });
  await visit.open('tenants', {}, 'reads-everything');
  await visit.rows('Tenants').toContainEqual([dir, 'Read']);
});

browserTest('records are paged, sorted and filtered, and back and reload keep the view', async (visit) => {
  const { page } = visit;
  await createItems(visit, ['n:int'], Object.fromEntries(range(52).map((n) => [`k${100 + n}`, { n }])));
  await visit.open('records', ITEMS);
  await visit.rows('Records').toHaveLength(50);
  await visit.press('Next');
  const lastPage = [
    ['k150', '50'],
    ['k151', '51'],
  ];
  await visit.rows('Records').toEqual(lastPage);
  await visit.fill({ Field: 'n', Value: '2' });
  await visit.input('Test').selectOption('lt');
  await visit.press('Add filter');
  await visit.rows('Records').toHaveProperty('0', ['k100', '0']);
  await visit.press('n');
  await page.locator('th[aria-sort=ascending]', { hasText: /^n$/ }).waitFor();
  await visit.press('n');
  await visit.rows('Records').toHaveProperty('0', ['k101', '1']);
  await page.reload();
  await visit.rows('Records').toEqual([
    ['k101', '1'],
    ['k100', '0'],
  ]);
  await page.evaluate(() => history.go(-3));
  await visit.rows('Records').toEqual(lastPage);
  await visit.fill({ Field: 'm', Value: '2' });
  await visit.press('Add filter');
  await visit.seesAlert('Field [m] not found');
  await visit.press('Remove filter on m');
  await visit.rows('Records').toHaveLength(50);
});

browserTest('the pager goes to the first, the last and any page', async (visit) => {
  await createItems(visit, ['n:int'], Object.fromEntries(range(151).map((n) => [`k${100 + n}`, { n }])));
  await visit.open('records', ITEMS);
  await visit.press('Last');
  await visit.keys().toEqual(['k250']);
  expect(await visit.input('Page').inputValue()).toBe('4');
  await visit.fill({ Page: '3' });
  await visit.input('Page').press('Enter');
  await visit.keys().toHaveProperty('0', 'k200');
  await visit.press('First');
  await visit.keys().toHaveProperty('0', 'k100');
  await visit.open('records', { ...ITEMS, offset: 200 });
  await visit.keys().toEqual(['k250']);
});

browserTest('"is one of" takes spaces around its values, and commas within quotes', async (visit) => {
  const towns = { a: 'Oslo', b: 'Rome', c: 'Bonn, DE', d: 'Bonn', e: ' Rome' };
  await createItems(
    visit,
    ['town:text'],
    Object.entries(towns).map(([key, town]) => ({ key, value: { town } })),
  );
  await visit.open('records', ITEMS);
  await visit.filter('town', 'in', 'Oslo, Rome , "Bonn, DE"');
  await visit.keys().toEqual(['a', 'b', 'c']);
  await visit.filter('town', 'in', 'Oslo, "Rome');
  await visit.seesAlert('This is no list of values');
});

browserTest('integer keys sort and filter as numbers, with a primary key or without', async (visit) => {
  const { admin } = visit;
  const keys = ['-100', '-20', '-3', ...range(103).map(String), '9007199254740993'];
  await createItems(visit, ['n:int'], Object.fromEntries(keys.map((key) => [key, {}])));
  await visit.open('records', ITEMS);
  await visit.keys().toEqual(keys.slice(0, 50));
  await visit.press('Last');
  await visit.keys().toEqual(keys.slice(100));
  await visit.press('key');
  await visit.keys().toEqual(keys.toReversed().slice(0, 50));
  await visit.filter('key', 'lte', '10');
  await visit.filter('key', 'gt', '-21');
  await visit.keys().toEqual(keys.slice(1, 14).reverse());
  await admin.run('sql', {
    sql: `CREATE TABLE keyed (id INT PRIMARY KEY); INSERT INTO keyed VALUES (2), (9), (10), (11);
      CREATE TABLE hidden (n INT); INSERT INTO hidden SELECT * FROM generate_series(1, 11);
      CREATE TABLE notes`,
  });
  await admin.run('bulk-insert', { object: 'notes', records: { 2: {}, 9: {}, 10: {}, 11: {} } });
  for (const [object, field] of [
    ['keyed', 'key'],
    ['hidden', 'key'],
    ['notes', '_id'],
  ]) {
    await visit.open('records', { object, field, op: 'gte', value: '9' });
    await visit.keys().toEqual(['9', '10', '11']);
  }
  await admin.run('insert', { object: 'notes', key: 'x', value: {} });
  await visit.open('records', { object: 'notes' });
  await visit.keys().toEqual(['10', '11', '2', '9', 'x']);
});

browserTest('markup in a key or a value is shown as text, wherever it appears', async (visit) => {
  const { page } = visit;
  const key = '<script>planted = 1</script>&a=#%';
  await createItems(visit, ['name:text'], { [key]: { name: MARKUP } });
  await visit.open('records', ITEMS);
  await visit.press('More');
  await visit.rows('Records').toEqual([[key, `${MARKUP}Less`]]);
  await visit.follow(key);
  await visit.seesTitle(key);
  expect(await visit.input('name').inputValue()).toBe(MARKUP);
  await visit.sees(visit.region('History'), '<script>window.planted');
  expect(await page.locator('main script, main img').count()).toBe(0);
  await visit.follow('Query');
  await visit.fill({ Statements: 'SELECT name AS "<b>" FROM items' });
  await visit.press('Run');
  await visit.sees(visit.region('Result'), /<b>.*<script>window.planted/);
  expect(await page.evaluate(() => 'planted' in window)).toBe(false);
});

browserTest('an edit sends only what changed, keeps every digit, and tells NULL from the empty text', async (visit) => {
  const { admin } = visit;
  const fields = ['big:long', 'price:numeric:19,2', 'note:text', 'tag:text', 'specs:json', 'lines:text'];
  const first = { big: '9007199254740993', price: '90071992547409.93', tag: 'x', lines: 'a\r\nb' };
  await createItems(visit, fields, { a: first });
  await visit.open('records', ITEMS);
  await visit.rows('Records').toMatchObject([['a', first.big, first.price, 'NULL', 'x', 'NULL', 'a…More']]);
  await visit.follow('a');
  await visit.fill({ price: '1.005' });
  await visit.press('Save');
  await visit.seesAlert('price holds 2 decimals');
  await visit.fill({ price: first.price, big: '9223372036854775807', specs: '{"2":0.10,"1":12345678901234567891}' });
  expect(await visit.input('lines').inputValue()).toBe('"a\\r\\nb"');
  await visit.input('note is NULL').press('Space');
  await visit.input('tag is NULL').press('Space');
  await visit.input('big').press('Control+Enter');
  await visit.seesNotice('Saved a');
  expect(Object.keys(visit.lastSent('update').value).sort()).toEqual(['big', 'note', 'specs', 'tag']);
  expect(await admin.text('get', { ...ITEMS, key: 'a' })).toBe(
    '{"big":9223372036854775807,"price":90071992547409.93,"note":"","tag":null,' +
      '"specs":{"2":0.10,"1":12345678901234567891},"lines":"a\\r\\nb"}',
  );
  await visit.sees(visit.region('History'), 'big9007199254740993 → 9223372036854775807noteNULL → emptytagx → NULL');
});

browserTest('a field of any type can be edited, from its empty value and from another', async (visit) => {
  const values = {
    'varchar:9': ['a', 'b'],
    long: ['1', '2'],
    double: ['0.1234567890123456', '1e-7'],
    float: ['0.1', '0.2'],
    date: ['2026-01-31', '2026-02-01'],
    datetime: ['2026-01-31 10:00:01', '2026-02-01 00:00:00'],
    datetimems: ['2026-01-31 10:00:01.250', '2026-02-01 00:00:00.000'],
    timestamp: ['2026-01-31T10:00:01.250Z', '1969-12-31T23:59:59.999Z'],
    interval: ['P1D', 'PT24H'],
    blob: ['AA==', 'AQ=='],
    json: ['"12"', '12'],
    'text[]': ['["a",null]', '[]'],
    point: ['[1,2]', '[0.5,2]'],
  };
  const fields = Object.keys(values).map((type, place) => `f${place}:${type}`);
  await createItems(visit, fields, { a: {} });
  await visit.open('record', { ...ITEMS, key: 'a' });
  for (const round of [0, 1]) {
    const typed = Object.values(values).map((pair) => pair[round]);
    await visit.fill(Object.fromEntries(typed.map((text, place) => [`f${place}`, text])));
    await visit.press('Save');
    await visit
      .region('History')
      .getByRole('listitem')
      .nth(round + 1)
      .waitFor();
    const shown = await visit.page.getByRole('textbox').evaluateAll((inputs) => inputs.map(({ value }) => value));
    expect(shown).toEqual(typed);
  }
});

browserTest('a record of any type can be deleted, whether its fields are empty or not', async (visit) => {
  const values = {
    'varchar:9': 'a',
    byte: 1,
    long: '9007199254740993',
    double: 1e-7,
    float: 0.1,
    'numeric:9,2': 1.5,
    bool: true,
    date: '2026-01-31',
    datetime: '2026-01-31 10:00:01',
    'datetime:nullable': '2026-01-31 10:00:01',
    datetimems: '2026-01-31 10:00:01.250',
    timestamp: -1,
    time: '10:00',
    text: '',
    interval: 'P1D',
    uuid: '0f8fad5b-d9cb-469f-a165-70867728950e',
    ip: '::1',
    'enum(a,b)': 'b',
    blob: '',
    json: { b: [1.5, null] },
    'json:nullable': 'text',
    'float[]': [0.1, null],
    'timestamp[]': [5],
    point: [0.1, 2],
    'vector:2': [0.1, 2],
  };
  const fields = Object.keys(values).map((type, place) => `f${place}:${type}`);
  const full = Object.fromEntries(Object.values(values).map((value, place) => [`f${place}`, value]));
  await createItems(visit, fields, { full, empty: {} });
  await visit.admin.run('sql', { sql: "UPDATE items SET f20 = 'null'::json WHERE key = 'empty'" });
  await visit.open('records', ITEMS);
  for (const key of ['full', 'empty']) {
    await visit.follow(key);
    await visit.press('Delete record');
    await visit.confirm('Delete');
    await visit.seesNotice(`Deleted ${key}`);
  }
  expect(await visit.admin.run('size', ITEMS)).toBe(0);
});

browserTest(
  'a field that is renamed behind an open record shows its value, and its edit is not lost',
  async (visit) => {
    const { admin } = visit;
    const record = { ...ITEMS, key: 'a' };
    await createItems(visit, ['name:text', 'town:text'], { a: { name: 'Lamp', town: 'Ely' } });
    await visit.open('record', record);
    await visit.fill({ name: 'Desk' });
    await admin.run('rename-field', { ...ITEMS, old: 'town', new: 'city' });
    await visit.press('Save');
    await visit.seesNotice('Saved a');
    expect(await visit.page.getByRole('textbox').evaluateAll((all) => all.map(({ value }) => value))).toEqual([
      'Desk',
      'Ely',
    ]);
    await visit.sees(visit.region('History'), /Lamp → Desk.*cityEly/);
    await visit.fill({ name: 'Chair', city: 'Rome' });
    await admin.run('rename-field', { ...ITEMS, old: 'city', new: 'place' });
    await visit.press('Save');
    await visit.seesAlert(/cannot be saved.*cityRome/);
    await visit.seesAlert(/somebody else.*cityEly → absentplaceEly/);
    await visit.press('Save anyway');
    await visit.confirm('Save mine');
    await visit.sees(visit.region('History'), 'Desk → Chair');
    expect(await admin.run('get', record)).toEqual({ name: 'Chair', place: 'Ely' });
  },
);

browserTest("a delete warns of each change that the page has not shown, and keeps the list's filter", async (visit) => {
  const { admin, page } = visit;
  const record = { ...ITEMS, key: 'a' };
  await createItems(visit, ['n:int'], { a: { n: 1 }, b: { n: 2 }, c: { n: 30 } });
  await visit.open('records', { ...ITEMS, field: 'n', op: 'lt', value: '10' });
  await visit.follow('a');
  await visit.input('n').waitFor();
  await admin.run('update', { ...record, value: { n: 5 } });
  await visit.press('Delete record');
  await visit.sees(page.getByRole('dialog'), /Somebody else.*1 → 5/);
  await admin.run('update', { ...record, value: { n: 6 } });
  await visit.confirm('Delete anyway');
  await visit.sees(page.getByRole('dialog'), '1 → 6');
  expect(await admin.run('get', record)).toEqual({ n: 6 });
  await visit.confirm('Delete anyway');
  await visit.keys().toEqual(['b']);
  await visit.follow('b');
  await visit.follow('items');
  await visit.keys().toEqual(['b']);
});

browserTest('deleted records are listed, and lead to their history', async (visit) => {
  const { admin, page } = visit;
  await createItems(visit, ['name:text'], { a: { name: 'Lamp' }, b: { name: 'Desk' } });
  await admin.run('delete', { ...ITEMS, key: 'a' });
  await admin.run('bulk-insert', { ...ITEMS, records: Object.fromEntries(range(2001).map((n) => [n, {}])) });
  await admin.run('delete', { ...ITEMS, key: 'b' });
  await visit.open('records', ITEMS);
  await visit.follow('Deleted');
  await visit.rows('Deleted records').toMatchObject([{ 0: 'b' }, { 0: 'a' }]);
  await visit.sees(page.getByRole('main'), 'but for 1 large commit');
  await visit.press('Search further');
  await visit.sees(page.getByRole('main'), 'all the history that is kept.');
  await visit.follow('a');
  await visit.sees(visit.region('History'), /Deleted.*Written.*Lamp/);
  await page.goBack();
  await visit.fill({ Key: 'b' });
  await visit.press('Show history');
  await visit.sees(visit.region('History'), /Deleted.*Written.*Desk/);
});

browserTest("an edit does not overwrite somebody else's, and is not lost by leaving the page", async (visit) => {
  const { admin } = visit;
  const record = { ...ITEMS, key: 'a' };
  await createItems(visit, ['name:text', 'stock:int'], { a: { stock: 1 } });
  await visit.open('record', record);
  await visit.fill({ name: 'Mine' });
  await admin.run('update', { ...record, value: { name: '', stock: 2 } });
  await visit.press('Save');
  await visit.seesAlert(/somebody else.*NULL → empty/);
  expect(await admin.run('get', record)).toEqual({ name: '', stock: 2 });
  await visit.follow('items');
  await visit.confirm('Cancel');
  await admin.run('update', { ...record, value: { stock: 3 } });
  await visit.press('Save anyway');
  await visit.confirm('Save mine');
  await visit.seesNotice('Saved a');
  expect(await admin.run('get', record)).toEqual({ name: 'Mine', stock: 3 });
  expect(visit.page.url()).toContain('key=a');
});

browserTest("a document is inserted, edited over somebody else's change, and loses a member", async (visit) => {
  const { admin } = visit;
  const record = { object: 'notes', key: 'n1' };
  await admin.run('create-object', { object: 'notes', documents: true });
  await visit.open('new-record', { object: 'notes' });
  await visit.fill({ Key: 'n1', Document: '{"a": 1,\n "b": }' });
  await visit.press('Insert');
  await visit.seesAlert('line 2, column 7');
  await visit.fill({ Document: '{"a": 1, "b": 1.50}' });
  await visit.press('Insert');
  await visit.seesTitle('n1');
  await visit.fill({ Document: '{"a": 2, "b": 1.50}' });
  await admin.run('update', { ...record, value: { c: true } });
  await visit.press('Save');
  await visit.press('Save anyway');
  await visit.confirm('Save mine');
  await visit.seesNotice('Saved n1');
  expect(visit.lastSent('update').value).toEqual({ a: 2 });
  await visit.fill({ Document: '{"b": 1.50, "c": true}' });
  await visit.press('Save');
  await visit.confirm('Replace');
  await visit.sees(visit.region('History'), '2 → absent');
  expect(await admin.text('get', record)).toMatch(/^\{"_id":"n1","_ver":4,"_ts":\d+,"b":1.50,"c":true\}$/);
});

browserTest('a row of an SQL table is inserted under its constraints, and deleted only on a yes', async (visit) => {
  const { admin, page } = visit;
  await admin.run('sql', {
    sql: "CREATE TABLE items (id INT PRIMARY KEY, kg INT CHECK (kg > 0), town TEXT DEFAULT 'Ely')",
  });
  await visit.open('new-record', ITEMS);
  await visit.fill({ kg: '0' });
  await visit.press('Insert');
  await visit.seesAlert('CHECK (kg > 0)');
  await admin.run('insert', { ...ITEMS, key: '6', value: {} });
  await visit.fill({ id: '6', kg: '3' });
  await visit.press('Insert');
  await visit.seesAlert('exists already');
  await visit.fill({ id: '7' });
  await visit.press('Insert');
  await visit.seesTitle('7');
  await visit.fill({ kg: '4' });
  await admin.run('update', { ...ITEMS, key: '7', value: { kg: 5 } });
  await visit.press('Save');
  await visit.press('Save anyway');
  await visit.confirm('Save mine');
  await visit.sees(visit.region('History'), /5 → 4.*3 → 5/);
  await visit.press('Delete record');
  await page.getByRole('dialog').waitFor();
  await page.keyboard.press('Enter');
  await page.getByRole('dialog').waitFor({ state: 'detached' });
  expect(await page.evaluate(() => document.activeElement.textContent)).toBe('Delete record');
  expect(await admin.run('get', { ...ITEMS, key: '7' })).toEqual({ id: 7, kg: 4, town: 'Ely' });
  await visit.press('Delete record');
  await visit.confirm('Delete');
  await visit.rows('Records').toEqual([['6', 'NULL', 'Ely']]);
  await page.goBack();
  await visit.sees(visit.region('History'), /Deleted.*Written/);
});

browserTest('SQL and JSON run, with errors in place and plans that run nothing', async (visit) => {
  const { admin, page, dir } = visit;
  await createItems(visit);
  await visit.open('query');
  const submit = async (values: Record<string, string>, button = 'Run') => {
    await visit.fill(values);
    await visit.press(button);
  };
  await submit({ Statements: "SELECT 9007199254740993, 1.10, NULL, ''" });
  await visit.rows('Rows').toEqual([['9007199254740993', '1.10', 'NULL', 'empty']]);
  await submit({ Statements: "SELECT 1,\n'😀', nmae FROM items" }, 'Show plan');
  await visit.seesAlert(/line 2, column 6.*Did you mean "name"/);
  expect(await page.locator('mark').textContent()).toBe('nmae');
  expect(await page.evaluate(() => document.activeElement.selectionStart)).toBe(16);
  await submit({ Statements: 'SELECT 1; DELETE FROM items' }, 'Show plan');
  await visit.seesAlert('A plan is of one statement');
  await submit({ Statements: 'SELECT * FROM items\nDELETE FROM items' }, 'Show plan');
  await visit.seesAlert('Syntax error');
  await submit({ Statements: "DELETE FROM items WHERE name <> ';a'; -- all of them" }, 'Show plan');
  await visit.sees(visit.region('Plan'), 'DELETE on items');
  await visit.input('Statements').press('Control+Enter');
  await visit.button('Cancel').press('Control+Enter');
  await visit.button('Cancel').press('Escape');
  await submit({ Statements: 'SELECT count(*) FROM generate_series(1, 100000000000)' });
  // A cancel that overtakes its statement finds nothing to end.
  await until(async () => {
    await page.evaluate(() =>
      [...document.querySelectorAll('button')].find((one) => one.textContent === 'Stop')?.click(),
    );
    return page.getByRole('alert').filter({ hasText: 'cancelled' }).isVisible();
  });

  await visit.input('JSON').check();
  await submit({ Request: JSON.stringify({ mode: 'find', dir, ...ITEMS, criteria: [] }) });
  await visit.sees(visit.region('Result'), '"name": "Lamp"');
  await visit.press('Show plan');
  await visit.sees(visit.region('Plan'), '"access": "scan"');
  await submit({ Request: JSON.stringify({ mode: 'truncate', dir, ...ITEMS }) }, 'Show plan');
  await visit.seesAlert('does not take "explain"');
  expect(await admin.run('size', ITEMS)).toBe(1);
  await visit.press('Run');
  await visit.confirm('Run');
  await visit.sees(visit.region('Result'), 'truncated');
});

/** This test's tenant and another, each with an empty table `t`. Resolves to the other's name. */
async function createTwins({ admin, dir }: Visit) {
  const other = `${dir}_twin`;
  await admin.run('add-dir', { dir: other });
  for (const name of [dir, other]) await admin.run('sql', { dir: name, sql: 'CREATE TABLE t (n INT CHECK (n > 0))' });
  return other;
}

browserTest('a draft stays with its tenant through visits to other pages', async (visit) => {
  const { admin, page, dir } = visit;
  const other = await createTwins(visit);
  await visit.open('query');
  await visit.fill({ Statements: 'INSERT INTO t VALUES (1)' });
  await visit.follow('Tokens');
  await visit.follow('Query');
  expect(await visit.input('Tenant').inputValue()).toBe(dir);
  await page.goto(`${visit.origin}/#/objects?dir=${other}`);
  await visit.seesTitle(other);
  await visit.follow('Query');
  await visit.sees(page.getByRole('status'), `This draft is for ${dir}, not for ${other}`);
  await visit.press('Run');
  await visit.sees(visit.region('Result'), '1 row inserted');
  expect([await admin.run('size', { object: 't' }), await admin.run('size', { dir: other, object: 't' })]).toEqual([
    1, 0,
  ]);
  await visit.fill({ Statements: '' });
  await page.goto(`${visit.origin}/#/query?dir=${other}`);
  await visit.runSql('SELECT count(*) FROM t');
  await visit.rows('Rows').toEqual([['0']]);
});

browserTest('USE lasts, and the confirmation names the tenant that would change', async (visit) => {
  const { admin, page, dir } = visit;
  const other = await createTwins(visit);
  await visit.open('query');
  await visit.runSql(`USE ${other}; DELETE FROM t WHERE n = 1`);
  await visit.sees(page.getByRole('dialog'), `data of the tenant ${other}, and takes`);
  await visit.confirm('Run');
  await visit.sees(visit.region('Result'), '0 rows deleted');
  await visit.runSql('INSERT INTO t VALUES (1)');
  await visit.sees(visit.region('Result'), '1 row inserted');
  expect(await admin.run('size', { dir: other, object: 't' })).toBe(1);
  await page.reload();
  await visit.runSql(`DROP DATABASE ${dir}`);
  expect(await page.getByLabel('Tenant', { exact: true }).inputValue()).toBe(other);
  await visit.sees(page.getByRole('dialog'), `data of the tenant ${dir}, and takes`);
  await visit.confirm('Cancel');
  await visit.runSql('SET require_where = off');
  await visit.sees(page.getByRole('main'), 'SET has ended with this run');
});

browserTest('a script that fails halfway says what it has saved, and where', async (visit) => {
  const { page, dir } = visit;
  const other = await createTwins(visit);
  await visit.open('query');
  await visit.runSql(
    `INSERT INTO t VALUES (1), (2);\nSELECT 1;\n\nUSE ${other}; INSERT INTO t VALUES (0);\nINSERT INTO t VALUES (3)`,
  );
  await visit.seesAlert(/CHECK.*line 4/);
  await visit.sees(visit.region('Script'), '3 statements ran before the error');
  await visit.rows('Completed').toEqual([
    ['1', dir, '2 rows inserted into t'],
    ['2', dir, 'Read only'],
    ['4', dir, `Now using database ${other}`],
  ]);
  expect(await visit.input('Tenant').inputValue()).toBe(other);
  await visit.input('JSON').check();
  await visit.fill({ Request: JSON.stringify({ mode: 'sql', dir, sql: 'INSERT INTO t VALUES (4); SELECT 1 / 0' }) });
  await visit.press('Run');
  await visit.rows('Completed').toEqual([['1', dir, '1 row inserted into t']]);
  expect(await page.getByRole('alert').textContent()).toContain('Division by zero');
});

browserTest('of a large result only a part is drawn, and the whole can be downloaded', async (visit) => {
  const { page, dir } = visit;
  const sql = "SELECT n, repeat('],\"', 100000 / n) FROM generate_series(1, 20000) n";
  const drawnLength = () => visit.region('Result').evaluate(({ textContent }) => textContent.length);
  await visit.open('query');
  await visit.input('JSON').check();
  await visit.fill({ Request: JSON.stringify({ mode: 'sql', dir, sql }) });
  await visit.press('Run');
  expect(await drawnLength()).toBeLessThan(100_000);
  const [download] = await Promise.all([page.waitForEvent('download'), visit.press('Download all')]);
  expect(JSON.parse(readFileSync(await download.path(), 'utf8')).rows).toHaveLength(20000);
  await visit.input('SQL').check();
  await visit.runSql(sql);
  await visit.button('More').first().press('Enter');
  await visit.button('Download all').waitFor();
  expect(await drawnLength()).toBeLessThan(100_000);
  await visit.press('Last');
  await visit.rows('Rows').toHaveProperty('49', ['20000', '],"'.repeat(5)]);
});

browserTest('backups say who made them and whether of a former tenant, and are deleted', async (visit) => {
  const { admin, dir } = visit;
  await createItems(visit);
  await admin.run('backup', { scheduled: true });
  await admin.run('sql', { sql: `DROP DATABASE ${dir}; CREATE DATABASE ${dir}` });
  await createItems(visit);
  const { token } = await admin.run('add-token', { perm: 'rwx' });
  await admin.run('backup', { ...ITEMS, auth: token });
  await visit.open('backups', {}, token);
  await visit.rows('Backups').toMatchObject([{ 1: 'items', 2: 'tenant' }]);
  await visit.page.getByRole('button', { name: 'Delete' }).press('Enter');
  await visit.confirm('Delete');
  await visit.seesNotice('Deleted the backup');
  await visit.open('backups');
  await visit.rows('Backups').toMatchObject([{ 1: 'whole tenant former tenant', 2: 'schedule' }]);
  await visit.page.getByRole('button', { name: 'Restore' }).press('Enter');
  await visit.sees(visit.page.getByRole('dialog'), 'of an earlier tenant');
});

browserTest('a token gets a label and an expiry, and is marked once it has expired', async (visit) => {
  const { admin, dir } = visit;
  await admin.run('add-token', { label: 'brief', ttl_seconds: 1 });
  await visit.open('tokens');
  await visit.input('Tenant').selectOption(dir);
  await visit.fill({ Label: 'nightly <report>' });
  await visit.input('Expires').selectOption('In a day');
  const listed = async (wanted: string) => (await admin.run('list-tokens')).find(({ label }) => label === wanted);
  await until(async () => (await listed('brief')).expired);
  await visit.press('Create token');
  await visit.press('Done');
  const { token, expires_at } = await listed('nightly <report>');
  expect(Math.round((Date.parse(expires_at) - Date.now()) / 3_600_000)).toBe(24);
  const expiry = `${expires_at.slice(0, 19).replace('T', ' ')} UTC`;
  await visit.rows('Tokens').toContainEqual([token, 'nightly <report>', dir, 'Read (r)', expiry, 'Revoke']);
  await visit.sees(visit.page.getByRole('row'), /brief.*UTC expired/);
});

browserTest('a tenant and an object are created, altered, backed up, restored and dropped', async (visit) => {
  const { admin } = visit;
  const target = { dir: 'made here', object: 'parts' };
  await visit.open('tenants');
  await visit.press('New tenant');
  await visit.fill({ Name: target.dir });
  await visit.press('Create');
  await visit.follow('New object');
  await visit.fill({ Name: 'parts', 'Field name': 'name', Type: 'text' });
  await visit.press('Create object');
  await visit.follow('Schema');
  await visit.fill({ 'Field name': 'kg', Type: 'int' });
  await visit.press('Add field');
  await visit.press('Rename kg');
  await visit.fill({ Name: 'grams' });
  await visit.press('Rename');
  await visit.fill({ 'Index on': 'grams' });
  await visit.input('Unique').press('Space');
  await visit.press('Add index');
  await visit.rows('Indexes').toEqual([['grams', 'Yes', 'Remove']]);
  await visit.press('Remove index grams');
  await visit.confirm('Remove index');
  await visit.seesNotice('Removed the index on grams');
  await visit.press('Remove name');
  expect(await visit.button('Remove field').isDisabled()).toBe(true);
  await visit.confirm('Remove field', 'name');
  await visit.seesNotice('Removed the field name');
  expect(await admin.run('describe-object', target)).toMatchObject({ fields: [{ spec: 'grams:int' }], indexes: [] });

  await admin.run('insert', { ...target, key: 'a', value: { grams: 5 } });
  await visit.follow('Backups');
  await visit.press('Back up now');
  await visit.rows('Backups').toHaveLength(1);
  await visit.follow('Schema');
  await visit.press('Drop object');
  await visit.confirm('Drop object', 'parts');
  await visit.seesTitle(target.dir);
  expect(await admin.ask('size', target)).toMatchObject({ code: 'object_not_found' });
  await visit.follow('Backups');
  await visit.page.getByRole('button', { name: 'Restore' }).press('Enter');
  await visit.confirm('Restore', 'parts');
  await visit.seesNotice('Restored 1 record');
  expect(await admin.run('get', { ...target, key: 'a' })).toEqual({ grams: 5 });
  await visit.follow('Objects');
  await visit.press('Drop tenant');
  await visit.confirm('Drop tenant', target.dir);
  await visit.seesTitle('Tenants');
  expect(await admin.run('db-dirs')).not.toContain(target.dir);
});

browserTest('tokens and addresses are added and removed, and a trusted address needs no sign-in', async (visit) => {
  const { admin, page, dir } = visit;
  await createItems(visit);
  await visit.open('tokens');
  await visit.input('Tenant').selectOption(dir);
  await visit.input('Object').selectOption('items');
  await visit.press('Create token');
  const auth = await visit.input('New token').inputValue();
  expect((await admin.run('whoami', { auth })).rights).toEqual([{ perm: 'r', dir, ...ITEMS }]);
  await visit.press('Done');
  await visit.press(`Revoke ${auth.slice(0, 4)}...${auth.slice(-4)}`);
  await visit.confirm('Revoke');
  await visit.seesNotice('Revoked');
  expect(await admin.ask('whoami', { auth })).toMatchObject({ code: 'auth_failed' });

  await visit.follow('Addresses');
  await visit.fill({ 'Address or range': '127.0.0.1' });
  await visit.press('Add address');
  await visit.confirm('Trust');
  await visit.rows('Addresses').toEqual([['127.0.0.1', 'Remove']]);
  await visit.open('addresses', {}, null);
  await visit.sees(page.getByRole('banner'), 'Trusted address');
  await visit.press('Remove 127.0.0.1');
  await visit.confirm('Remove');
  await visit.seesTitle('Sign in');
});

browserTest('the monitor shows slow SQL without its values', async (visit) => {
  await visit.admin.run('sql', {
    sql: "SELECT count(DISTINCT n), 'top secret' AS tag FROM generate_series(1, 54321) n",
  });
  await visit.open('monitor');
  await visit.sees(visit.region('Slow queries'), 'AS tag FROM generate_series');
  expect(await visit.region('Slow queries').textContent()).not.toMatch(/top secret|54321/);
});

browserTest('the monitor does not show a frozen server as live', async (visit) => {
  const main = visit.page.getByRole('main');
  await visit.open('monitor');
  await visit.sees(main, /Live.*Uptime\d/);
  process.kill(visit.serverPid, 'SIGSTOP');
  try {
    await visit.sees(main, /Not live.*The server is not answering.*Uptime–/);
  } finally {
    process.kill(visit.serverPid, 'SIGCONT');
  }
  await visit.sees(main, /Live.*Uptime\d/);
});

browserTest(
  'the monitor plots live traffic and shards, lists slow queries, and fits a narrow dark window',
  async (visit) => {
    const { admin, page, dir } = visit;
    await createItems(visit);
    await admin.run('sql', { sql: 'SELECT count(DISTINCT n) FROM generate_series(1, 50000) AS n' });
    await page.setViewportSize({ width: 380, height: 700 });
    await page.emulateMedia({ colorScheme: 'dark' });
    await visit.open('monitor');
    await visit.sees(page.getByRole('main'), /Uptime\d/);
    await visit.input('Tenant').selectOption(dir);
    await visit.input('Object').selectOption('items');
    const hasLatency = page.getByRole('img', { name: /^Latency over time; now \d/ });
    await until(async () => (await admin.run('size', ITEMS)) && hasLatency.isVisible());
    await visit.sees(visit.region('Shard sizes'), /1 record and \d+ B in 8 shards/);
    await visit.sees(visit.region('Slow queries'), `sql${dir}`);
    expect(await page.locator('canvas').count()).toBe(3);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(380);
    const ground = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const dark = await ground();
    await visit.input('Theme').selectOption('light');
    expect(await ground()).not.toBe(dark);
  },
);
