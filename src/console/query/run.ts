/** Runs, or explains, what was typed. */
import { type Json, type JsonObject, parseJson, printIndented, printJson } from '../api/json.js';
import { Problem, toProblem } from '../api/problem.js';
import type { Reply } from '../api/reply.js';
import { ask, send } from '../api/session.js';
import { confirm } from '../widgets/confirmation.js';
import { codeOf, riskOfRequest, riskOfSql } from './risks.js';

export interface Result {
  readonly message?: string;
  readonly table?: { readonly columns: string[]; readonly types: string[]; readonly rows: Json[][] };
  readonly text?: string;
  readonly isPlan?: boolean;
  readonly durationMs: number;
}

export interface Statement {
  readonly sql: string;
  readonly dir: string | undefined;
  readonly statement_id: string;
}

async function timed(work: () => Promise<Omit<Result, 'durationMs'>>): Promise<Result> {
  const startMs = performance.now();
  return { ...(await work()), durationMs: performance.now() - startMs };
}

async function isApproved(risk: string | undefined, place: string): Promise<boolean> {
  if (risk === undefined) return true;
  const text = `It can change or remove what is stored ${place}, and takes effect at once.`;
  return confirm({ title: `Run this ${risk}?`, text, action: 'Run' });
}

function tableOf(reply: Reply): Result['table'] {
  const rows = reply.optional('rows')?.items.map((row) => row.items.map(({ json }) => json));
  return rows && { columns: reply.at('columns').texts, types: reply.at('types').texts, rows };
}

/** Each `run` resolves to nothing if the person backs out. */
export async function runSql(statement: Statement): Promise<Result | undefined> {
  if (!(await isApproved(riskOfSql(statement.sql), `in ${statement.dir ?? 'default'}`))) return undefined;
  return timed(async () => {
    const reply = await ask('sql', { ...statement });
    return { message: reply.optional('message')?.text, table: tableOf(reply) };
  });
}

/** Asking for a plan must run nothing, as a second statement or ANALYZE would. */
export async function explainSql(statement: Statement): Promise<Result> {
  const code = codeOf(statement.sql);
  if (/;\s*[^\s;]/.test(code)) throw new Problem('A plan is of one statement', { hint: 'Take out what follows ";".' });
  if (/\banaly[sz]e\b/i.test(code)) throw new Problem('ANALYZE runs the statement', { hint: 'Use Run for that.' });
  return timed(async () => {
    // Without any ";", each line could be run as a statement of its own.
    const reply = await ask('sql', { ...statement, sql: `EXPLAIN\n${statement.sql}\n;` }).catch(failOneLineUp);
    return {
      isPlan: true,
      text: reply
        .at('rows')
        .items.map((row) => row.texts[0])
        .join('\n'),
    };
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

async function sendRequest(request: JsonObject): Promise<{ text: string }> {
  // A place in the server's error is in the request's SQL, not in the text that was typed.
  const { text, isJson } = await send(printJson(request)).catch((error: unknown) => {
    const { message, details } = toProblem(error);
    const where = details.place ? `, at line ${details.place.line}, column ${details.place.column} of "sql"` : '';
    throw new Problem(message + where, { ...details, place: undefined });
  });
  // CSV can start like JSON.
  return { text: isJson && request.get('format') !== 'csv' ? printIndented(parseJson(text)) : text };
}

export async function runJson(text: string): Promise<Result | undefined> {
  const request = parseRequest(text);
  return (await isApproved(riskOfRequest(request), 'on this server')) ? timed(() => sendRequest(request)) : undefined;
}

/** A mode that has no plan refuses `explain`, and so does not run. */
export async function explainJson(text: string): Promise<Result> {
  const request = parseRequest(text).set('explain', true);
  return { ...(await timed(() => sendRequest(request))), isPlan: true };
}
