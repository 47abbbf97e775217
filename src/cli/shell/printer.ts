/** Shows results and errors in the chosen format. Only `json` puts an error on stdout. */

import { ByteWriter } from '../../base/bytes.js';
import { toFailure } from '../../base/errors.js';
import { counted } from '../../base/text/counted.js';
import { safeLine, safeLines, widthOf } from '../../base/text/safe-text.js';
import { ReplyError } from '../../client/messages.js';
import { rawMembers, rawText } from '../../client/raw-json.js';
import { type Rows, rowsOf, tableOf } from '../../client/result-rows.js';
import { type CsvStyle, writeCsvHeader, writeCsvRow } from '../../types/csv-writer.js';
import type { Invocation } from '../command.js';
import { usageError } from '../invocation.js';
import { print } from '../output.js';
import { mayHoldPassword } from '../password.js';
import type { Statement } from './statements.js';

const FORMATS = ['table', 'json', 'csv'] as const;
const CSV: CsvStyle = { delimiter: 0x2c, escapesFormulas: false, keepsNul: true };
const WRITE_CHARACTERS = 64 * 1024;
/** How much of a long line is shown on each side of the caret. */
const CONTEXT_CHARACTERS = 60;

export interface Script {
  readonly text: string;
  /** Set if its lines are worth naming. */
  readonly name?: string | undefined;
  readonly firstLine: number;
}

interface Problem {
  readonly error: string;
  readonly code: string;
  readonly hint?: string | undefined;
  readonly line?: number;
  readonly column?: number;
}

export class Printer {
  readonly format: (typeof FORMATS)[number];

  /** With `isTimed`, each result says how long it took. */
  constructor(
    invocation: Invocation,
    private readonly isTimed: boolean,
  ) {
    const format = FORMATS.find((known) => known === (invocation.flags.get('--format')?.toLowerCase() ?? 'table'));
    if (format === undefined) throw usageError(invocation, '--format must be table, json or csv');
    this.format = format;
  }

  async result(body: Buffer, elapsedMs: number): Promise<void> {
    if (this.format === 'json') return this.json(body);
    const [count, message] = [await this.rows(body), rawMembers(body).get('message')];
    if (this.format === 'csv') return;
    const summary = message === undefined ? counted(count, 'row') : rawText(message);
    await this.note(this.isTimed ? `${summary} (${elapsedMs.toFixed(elapsedMs < 10 ? 1 : 0)} ms)` : summary);
  }

  /** Resolves to their number. */
  async rows(body: Buffer): Promise<number> {
    const rows = rowsOf(body);
    if (rows !== undefined) await printLines(this.format === 'csv' ? csvLines(rows) : tableOf(rows, 'box').lines());
    return rows?.rows.length ?? 0;
  }

  async json(body: Buffer): Promise<void> {
    await print(`${safeLines(body.toString().trimEnd())}\n`);
  }

  /** For people, so it stays out of output that a program reads. */
  async note(text: string): Promise<void> {
    if (this.format === 'table') await print(`${safeLines(text)}\n`);
    else console.error(safeLines(text));
  }

  async failure(error: unknown, script?: Script, statement?: Statement): Promise<void> {
    const problem = problemOf(error);
    const place = script && statement && placeOf(problem, script, statement);
    if (this.format === 'json') {
      return this.json(Buffer.from(JSON.stringify({ ...problem, line: place?.line, column: place?.column })));
    }
    const where = place !== undefined && script?.name !== undefined ? ` in ${script.name}, line ${place.line}` : '';
    const showsLine =
      place !== undefined &&
      problem.line !== undefined &&
      !mayHoldPassword(script?.text.slice(place.from, place.to) ?? '');
    const lines = [
      `Error${where}: ${problem.error}`,
      ...(showsLine ? withCaret(place.before, place.after) : []),
      ...(problem.hint === undefined ? [] : [`Hint: ${problem.hint}`]),
    ];
    console.error(safeLines(lines.join('\n')));
  }
}

function* csvLines({ columns, rows }: Rows): Generator<string> {
  const out = new ByteWriter();
  writeCsvHeader(out, columns, CSV);
  yield out.view().toString();
  for (const row of rows) {
    writeCsvRow(out.clear(), row, CSV);
    yield out.view().toString();
  }
}

/** CSV for a program keeps every character. */
async function printLines(lines: Iterable<string>): Promise<void> {
  let text = '';
  for (const line of lines) {
    text += `${process.stdout.isTTY ? safeLines(line) : line}\n`;
    if (text.length < WRITE_CHARACTERS) continue;
    if (!(await print(text))) return;
    text = '';
  }
  await print(text);
}

function problemOf(error: unknown): Problem {
  if (!(error instanceof ReplyError)) {
    const { message, code, hint } = toFailure(error);
    return { error: message, code, hint };
  }
  const problem: Problem =
    error.code === undefined ? { error: error.message, code: 'internal_error' } : JSON.parse(error.body);
  if (problem.code !== 'auth_failed' && problem.code !== 'unauthorized') return problem;
  return { hint: 'This needs a user or a token that may do it. A login ends after 30 idle minutes.', ...problem };
}

interface Place {
  readonly line: number;
  readonly column: number;
  /** The script's line, on each side of the place. */
  readonly before: string;
  readonly after: string;
  /** Covers that line and the statement. */
  readonly from: number;
  readonly to: number;
}

/** The server counts within the statement that it was sent. */
function placeOf({ line = 1, column = 1 }: Problem, { text, firstLine }: Script, { sql, start }: Statement): Place {
  const sqlLines = sql.split('\n', line);
  const lead = [...(sqlLines.pop() ?? '').slice(0, 2 * column)].slice(0, column - 1).join('');
  const offset = start + [...sqlLines, lead].join('\n').length;
  const lines = text.slice(0, offset).split('\n');
  const [before, [after]] = [lines[lines.length - 1], text.slice(offset).split(/\r?\n/, 1)];
  return {
    line: firstLine + lines.length - 1,
    column: [...before].length + 1,
    before,
    after,
    from: Math.min(start, offset - before.length),
    to: Math.max(start + sql.length, offset + after.length),
  };
}

function withCaret(before: string, after: string): string[] {
  const shown = (text: string): string => safeLine(text.replaceAll('\t', ' '));
  const left = shown(before.length > CONTEXT_CHARACTERS ? `...${before.slice(-CONTEXT_CHARACTERS)}` : before);
  const right = shown(after.length > CONTEXT_CHARACTERS ? `${after.slice(0, CONTEXT_CHARACTERS)}...` : after);
  return [`  ${left}${right}`, `  ${' '.repeat(widthOf(left))}^`];
}
