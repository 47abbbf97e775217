/** One server and one Chromium for all the tests of a file, started by the first that runs. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium, type Locator, type Page } from 'playwright-core';
import { expect } from 'vitest';
import { PATH, testWith } from '../deploy/programs.js';
import type { Client } from '../support/client.js';
import { onCleanup, startProcess, temporaryFolder, unusedPort } from '../support/servers.js';

export const ROOT_TOKEN = 'root-secret-é-0123456789';
const PATIENCE_MS = 30_000;
const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

async function startServer() {
  const [folder, port] = [temporaryFolder(), await unusedPort()];
  mkdirSync(join(folder, 'db'), { mode: 0o700 });
  writeFileSync(join(folder, 'db/tokens.conf'), `${ROOT_TOKEN}\n`);
  const settings = { HTTP_PORT: port, DISABLE_LOCALHOST_TRUST: 1, SLOW_QUERY_MS: 1, SYNC: 'none' };
  return { server: await startProcess(folder, settings), origin: `http://127.0.0.1:${port}` };
}

async function startBrowser() {
  const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], { env: { PATH }, encoding: 'utf8' }).trim();
  const browser = await chromium.launch({ executablePath, args: QUIET });
  onCleanup(() => browser.close());
  const page = await browser.newPage();
  page.setDefaultTimeout(PATIENCE_MS);
  return page;
}

async function start() {
  const [{ server, origin }, page] = await Promise.all([startServer(), startBrowser()]);
  const [faults, sent] = [[], []];
  page.on('pageerror', (error) => faults.push(String(error)));
  page.on('dialog', (dialog) => {
    faults.push(`a dialog of the browser: ${dialog.type()}`);
    return dialog.accept();
  });
  // Chromium reports each violation of the policy here; and also each error reply to a query, which is no fault.
  page.on('console', (message) => {
    const isErrorReply = message.location().url === `${origin}/query`;
    if (message.type() === 'error' && !isErrorReply) faults.push(message.text());
  });
  page.on('request', (request) => {
    if (!request.url().startsWith(`${origin}/`)) faults.push(`a request to ${request.url()}`);
    if (request.method() === 'POST') sent.push(request.postData());
  });
  await page.goto(origin);
  // Until its first request is refused, the page could still forget a token that a test gives it.
  await page.getByRole('heading', { name: 'Sign in' }).waitFor();
  return { server, origin, page, faults, sent };
}

let starting: ReturnType<typeof start> | undefined;
let tenants = 0;

export class Visit {
  constructor(
    readonly page: Page,
    readonly origin: string,
    /** Goes past the page, with every right, to the tenant `dir` that is this test's own. */
    readonly admin: Client,
    readonly dir: string,
    /** The bodies of the page's requests. */
    readonly sent: string[],
    readonly serverPid: number,
  ) {}

  /** Loads the console afresh, as if this tab had signed in with the token; with null, as if it had not. */
  async open(name: string, parameters = {}, token: string | null = ROOT_TOKEN) {
    await this.page.evaluate(
      ([address, kept]) => {
        sessionStorage.clear();
        if (kept !== null) sessionStorage.setItem('shardwell-token', kept);
        history.replaceState(null, '', address);
      },
      [`#/${name}?${new URLSearchParams({ dir: this.dir, ...parameters })}`, token],
    );
    await this.page.reload();
  }

  /** While a dialog is open, nothing else can be used. */
  get #usable() {
    return this.page.locator('dialog[open], body:not(:has(dialog[open]))');
  }

  input = (label: string) => this.#usable.getByLabel(label, { exact: true });
  button = (name: string) => this.#usable.getByRole('button', { name, exact: true });
  link = (name: string) => this.page.getByRole('link', { name, exact: true });
  region = (name: string) => this.page.getByRole('region', { name, exact: true });
  /** By keyboard, which is also quicker than a click, since that waits for two frames. */
  press = (name: string) => this.button(name).press('Enter');
  follow = (name: string) => this.link(name).press('Enter');

  async fill(values: Record<string, string>) {
    for (const [label, value] of Object.entries(values)) await this.input(label).fill(value);
  }

  async filter(field: string, op: string, value: string) {
    await this.input('Test').selectOption(op);
    await this.fill({ Field: field, Value: value });
    await this.press('Add filter');
  }

  async runSql(sql: string) {
    await this.fill({ Statements: sql });
    await this.press('Run');
  }

  async confirm(action: string, typed?: string) {
    const dialog = this.page.getByRole('dialog');
    if (typed !== undefined) await dialog.getByRole('textbox').fill(typed);
    await dialog.getByRole('button', { name: action, exact: true }).press('Enter');
  }

  sees = (within: Locator, text: string | RegExp) => within.filter({ hasText: text }).waitFor();
  seesTitle = (text: string) => this.sees(this.page.getByRole('heading', { level: 1 }), text);
  seesNotice = (text: string) => this.sees(this.page.locator('[role=status] p'), text);
  seesAlert = (text: string | RegExp) => this.sees(this.page.getByRole('alert'), text);

  /** The texts of a table's cells, row by row, to be polled. */
  rows(label: string) {
    const cells = () =>
      this.page
        .locator(`table[aria-label="${label}"] tbody tr`)
        .evaluateAll((rows) => rows.map((row) => [...row.children].map((cell) => cell.textContent)));
    return expect.poll(cells, { timeout: PATIENCE_MS, interval: 20 });
  }

  /** The first cell of each row of the records, to be polled. */
  keys() {
    const links = this.page.locator('table[aria-label="Records"] td:first-child');
    return expect.poll(() => links.allTextContents(), { timeout: PATIENCE_MS, interval: 20 });
  }

  lastSent(mode: string) {
    return JSON.parse(this.sent.findLast((body) => body.startsWith(`{"mode":"${mode}"`)));
  }
}

/** It also fails on a violation of the policy, an error in the page, or a request to another origin. */
export function browserTest(name: string, body: (visit: Visit) => Promise<void>) {
  testWith('chromium')(name, async () => {
    starting ??= start();
    const { server, origin, page, faults, sent } = await starting;
    const dir = `shop${++tenants}`;
    const admin = await server.connect({ auth: ROOT_TOKEN, dir });
    await admin.run('add-dir');
    await body(new Visit(page, origin, admin, dir, sent, server.pid));
    expect(faults.splice(0)).toEqual([]);
  });
}
