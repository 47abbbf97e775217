/** From a request's text to its statements, and from a statement's text to its tree. */

import { inSlices, type Pace } from '../../storage/pacer.js';
import { type Command, parseCommand } from '../text/commands.js';
import { inPostgresGrammar } from '../text/dialects.js';
import { offsetOf, placed, shifted, syntaxError, unsupported } from '../text/errors.js';
import { is, type Token, tokensOf } from '../text/lexer.js';
import { type Parsed, parseWithPostgres } from '../text/postgres.js';
import { type Span, spansOf } from '../text/script.js';
import { TokenReader } from '../text/token-reader.js';

export interface Statement {
  readonly body: { readonly command: Command } | { readonly parsed: Parsed };
  readonly explains: 'plan' | 'run' | undefined;
  readonly start: number;
  /** The highest number of a parameter that it uses. */
  readonly parameterCount: number;
}

const TOKENS_PER_CHECK = 1024;

/** The text holds one statement. Each `?` is numbered, after so many in the statements before it. */
export async function readStatement(text: string, marksBefore: number, pace: Pace): Promise<Statement> {
  const tokens: Token[] = [];
  let [marks, parameterCount] = [0, 0];
  for (const token of tokensOf(text)) {
    const numbered =
      token.kind === 'parameter' && token.text === '?' ? { ...token, text: `$${marksBefore + ++marks}` } : token;
    if (token.kind === 'parameter') parameterCount = Math.max(parameterCount, Number(numbered.text.slice(1)));
    if (!is(token, ';') && tokens.push(numbered) % TOKENS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  const mixed = marks > 0 ? tokens.find(({ kind, start }) => kind === 'parameter' && text[start] === '$') : undefined;
  if (mixed !== undefined) throw syntaxError(mixed.start, 'A statement cannot mix ? and $1');
  const [{ explains, rest }, { start }] = [withoutExplain(tokens), tokens[0]];
  const command = parseCommand(rest);
  if (command !== undefined && explains !== undefined) throw placed(notExplainable(), start);
  const body = command === undefined ? { parsed: await parseWithPostgres(inPostgresGrammar(rest, text)) } : { command };
  return { body, explains, start, parameterCount };
}

export function notExplainable(): Error {
  return unsupported('EXPLAIN of anything but a query, INSERT, UPDATE or DELETE');
}

function withoutExplain(tokens: readonly Token[]): { explains: Statement['explains']; rest: readonly Token[] } {
  const reader = new TokenReader(tokens);
  if (!reader.accept('EXPLAIN')) return { explains: undefined, rest: tokens };
  const runs = reader.accept('ANALYZE', 'ANALYSE') !== undefined || reader.acceptAll('(', 'ANALYZE', ')');
  if (reader.next === undefined) reader.fail('a statement');
  const hasOptions = is(reader.next, '(') && !is(tokens.at(reader.place + 1), 'SELECT', 'WITH', 'VALUES', 'TABLE', '(');
  if (hasOptions || is(reader.next, 'VERBOSE')) reader.refuse('An option of EXPLAIN', 'Only ANALYZE may follow it.');
  return { explains: runs ? 'run' : 'plan', rest: tokens.slice(reader.place) };
}

/**
 * Without any `;`, each line is a statement if every line is one; and otherwise the whole is. No line runs before all
 * have been read, since the first line of a misspelt DELETE is a statement too.
 */
export async function statementsOf(text: string, pace: Pace): Promise<Span[]> {
  const { spans, hasSemicolon } = await inSlices(spansOf(text, false), pace);
  if (hasSemicolon || !text.includes('\n')) return spans;
  const { spans: lines } = await inSlices(spansOf(text, true), pace);
  const inLines = lines.length > 1 ? await firstError(text, lines, pace) : undefined;
  if (inLines === undefined) return lines;
  const inWhole = await firstError(text, spans, pace);
  if (inWhole === undefined) return spans;
  throw (offsetOf(inLines) ?? 0) > (offsetOf(inWhole) ?? 0) ? inLines : inWhole;
}

async function firstError(text: string, spans: readonly Span[], pace: Pace): Promise<unknown> {
  for (const { start, end, marksBefore } of spans) {
    try {
      await readStatement(text.slice(start, end), marksBefore, pace);
    } catch (error) {
      return shifted(error, start);
    }
    if (pace.due()) await pace.pause();
  }
  return undefined;
}
