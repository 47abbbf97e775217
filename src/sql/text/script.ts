/** Divides a text into its statements. */

import { offsetOf } from './errors.js';
import { STATEMENT_WORDS } from './keywords.js';
import { is, nestingOf, type Token, tokensOf } from './lexer.js';

export interface Span {
  readonly start: number;
  readonly end: number;
  /** How many `?` stand in the statements before it. */
  readonly marksBefore: number;
}

/**
 * Yields after each token. With `byLine`, a line's end is a statement's too, unless a bracket is open. From where the
 * text cannot be read, the rest is one statement, which fails in its turn.
 */
export function* spansOf(text: string, byLine: boolean): Generator<void, { spans: Span[]; hasSemicolon: boolean }> {
  const spans: Span[] = [];
  let [start, end, depth, marks, marksBefore, hasSemicolon] = [-1, 0, 0, 0, 0, false];
  const close = (): void => {
    if (start >= 0) spans.push({ start, end, marksBefore });
    [start, depth, marksBefore] = [-1, 0, marks];
  };
  try {
    for (const token of tokensOf(text)) {
      const isEnd = is(token, ';');
      if (isEnd || (byLine && depth <= 0 && text.slice(end, token.start).includes('\n'))) close();
      if (start < 0 && !isEnd) start = token.start;
      if (token.kind === 'parameter' && token.text === '?') marks++;
      hasSemicolon ||= isEnd;
      depth += nestingOf(token);
      end = token.end;
      yield;
    }
  } catch (error) {
    if (start < 0) start = Math.max(end, text.lastIndexOf('\n', offsetOf(error)));
    end = text.length;
  }
  close();
  return { spans, hasSemicolon };
}

export function splitScript(text: string): Span[] {
  for (const splitting = spansOf(text, false); ; ) {
    const step = splitting.next();
    if (step.done) return step.value.spans;
  }
}

/** Whether the text ends with a `;` that is not within a quote or comment. */
export function isComplete(text: string): boolean {
  let last: Token | undefined;
  try {
    for (const token of tokensOf(text)) last = token;
    return is(last, ';');
  } catch (error) {
    // Only what is left open can be mended by more lines.
    return error instanceof Error && !error.message.endsWith('not closed') && text.trimEnd().endsWith(';');
  }
}

export function startsStatement(line: string): boolean {
  return STATEMENT_WORDS.includes(/^\s*(\w*)/.exec(line)?.[1].toUpperCase() ?? '');
}
