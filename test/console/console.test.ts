/** The console's main paths, in Chromium. */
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
