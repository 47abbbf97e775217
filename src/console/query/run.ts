/** Runs, or explains, what was typed. */
import { type JsonObject, parseJson, printJson } from '../api/json.js';
import { Problem, toProblem } from '../api/problem.js';
import { Reply } from '../api/reply.js';
import { ask, send } from '../api/session.js';
import { confirm } from '../widgets/confirmation.js';
import { codeOf, riskOfRequest, riskOfSql, targetsOfRequest, targetsOfSql } from './risks.js';

export interface Rows {
  readonly columns: string[];
  readonly types: string[];
  /** Each as JSON: only those in sight are parsed. */
  readonly rows: string[];
}

/** A statement of a script that has run to its end. A query has no message. */
export interface Completed {
  readonly line: number;
  readonly dir: string;
  readonly message: string | undefined;
}

/** What SQL has done, even if it has failed in the end. */
export interface Progress {
  /** The tenant in use at the end. */
  readonly dir?: string;
  /** Only a script has these. */
  readonly completed?: readonly Completed[];
}

export interface Result extends Progress {
  readonly message?: string;
  readonly table?: Rows;
  readonly text?: string;
  readonly isJson?: boolean;
  readonly isPlan?: boolean;
  readonly durationMs: number;
}

export interface Job {
  readonly text: string;
  /** For SQL. A JSON request names its own. */
  readonly dir: string;
  readonly tenants: readonly string[];
  readonly statementId: string;
}

/** It resolves to nothing if the person backs out. */
export type Runner = (job: Job) => Promise<Result | undefined>;

async function timed(work: () => Promise<Omit<Result, 'durationMs'>>): Promise<Result> {
  const startMs = performance.now();
  return { ...(await work()), durationMs: performance.now() - startMs };
}

async function isApproved(risk: string | undefined, targets: () => string[]): Promise<boolean> {
  if (risk === undefined) return true;
  const text = `It can change or remove data of ${new Intl.ListFormat('en').format(targets())}, and takes effect at once.`;
  return confirm({ title: `Run this ${risk}?`, text, action: 'Run' });
}

function tableOf(reply: Reply): Rows | undefined {
  const rows = reply.optional('rows')?.texts;
  return rows && { columns: reply.at('columns').texts, types: reply.at('types').texts, rows };
}

function progressOf(reply: Reply): Progress {
  const completed = reply.optional('completed')?.items.map((statement) => ({
    line: statement.at('line').number,
    dir: statement.at('dir').text,
    message: statement.optional('message')?.text,
  }));
  return { dir: reply.optional('dir')?.text, completed };
}

export function progressBefore({ details: { reply } }: Problem): Progress {
  return reply === undefined ? {} : progressOf(new Reply(parseJson(reply)));
}

export async function runSql({ text: sql, dir, tenants, statementId }: Job): Promise<Result | undefined> {
  if (!(await isApproved(riskOfSql(sql), () => targetsOfSql(sql, dir, tenants)))) return undefined;
  return timed(async () => {
    const { text } = await send(printJson({ mode: 'sql', sql, dir, statement_id: statementId, list_completed: true }));
    const reply = new Reply(parseJson(text, 'rows'));
    return { message: reply.optional('message')?.text, table: tableOf(reply), ...progressOf(reply) };
  });
}

/** Asking for a plan must run nothing, as a second statement or ANALYZE would. */
export async function explainSql({ text, dir, statementId }: Job): Promise<Result> {
  const code = codeOf(text);
  if (/;\s*[^\s;]/.test(code)) throw new Problem('A plan is of one statement', { hint: 'Take out what follows ";".' });
  if (/\banaly[sz]e\b/i.test(code)) throw new Problem('ANALYZE runs the statement', { hint: 'Use Run for that.' });
  return timed(async () => {
    // Without any ";", each line could be run as a statement of its own.
    const request = { sql: `EXPLAIN\n${text}\n;`, dir, statement_id: statementId };
    const lines = (await ask('sql', request).catch(failOneLineUp)).at('rows').items.map((row) => row.texts[0]);
    return { isPlan: true, dir, text: lines.join('\n') };
  });
}

function failOneLineUp(error: unknown): never {
  const { message, details } = toProblem(error);
  const { line = 1, column = 1 } = details.place ?? {};
  throw new Problem(message, { ...details, place: line > 1 ? { line: line - 1, column } : undefined });
}

function parseRequest(text: string): JsonObject {
  const request = parseJson(text);
  if (request instanceof Map) return request;
  throw new Problem('A request is a JSON object, in { }');
}

async function sendRequest(request: JsonObject): Promise<{ text: string; isJson: boolean }> {
  // A place in the server's error is in the request's SQL, not in the text that was typed.
  const { text, isJson } = await send(printJson(request)).catch((error: unknown) => {
    const { message, details } = toProblem(error);
    const where = details.place ? `, at line ${details.place.line}, column ${details.place.column} of "sql"` : '';
    throw new Problem(message + where, { ...details, place: undefined });
  });
  // CSV can start like JSON.
  return { text, isJson: isJson && request.get('format') !== 'csv' };
}

export async function runJson({ text, tenants }: Job): Promise<Result | undefined> {
  const request = parseRequest(text);
  if (request.get('mode') === 'sql' && !request.has('list_completed')) request.set('list_completed', true);
  if (!(await isApproved(riskOfRequest(request), () => targetsOfRequest(request, tenants)))) return undefined;
  return timed(() => sendRequest(request));
}

/** A mode that has no plan refuses `explain`, and so does not run. */
export async function explainJson({ text }: Job): Promise<Result> {
  const request = parseRequest(text).set('explain', true);
  return { ...(await timed(() => sendRequest(request))), isPlan: true };
}
