/** Divides a script so that each statement's result can be shown. The server replies only for the last of several. */
import { type Span, spansOf, startsStatement } from '../../sql/text/script.js';

export interface Statement {
  /** As it is sent. */
  readonly sql: string;
  /** Its place in the script. */
  readonly start: number;
}

/** A line that ends so, or starts so, may be part of a longer statement. */
const OPEN_END = /\b(as|union|intersect|except|all|explain|analyze|do|update)$|^with\b/i;
const DOUBTFUL_START = /^(end|values|table|desc\s*$|desc\s+(limit|offset|nulls)\b|desc\s*,)/i;

export function statementsOf(script: string): Statement[] {
  const { spans, hasSemicolon } = divided(script, false);
  const textOf = ({ start, end }: Span): string => script.slice(start, end);
  // Without its semicolon, the server might take each line of a statement for one.
  const statementOf = (span: Span): Statement => ({ sql: `${textOf(span)};`, start: span.start });
  if (hasSemicolon || spans.length === 0) return spans.map(statementOf);
  const lines = divided(script, true).spans;
  const areApart = lines.map(textOf).every((line, at, all) => standsAlone(line, at === 0 ? '' : all[at - 1]));
  return areApart ? lines.map(statementOf) : [{ sql: script, start: 0 }];
}

function divided(script: string, byLine: boolean): { spans: Span[]; hasSemicolon: boolean } {
  for (const dividing = spansOf(script, byLine); ; ) {
    const step = dividing.next();
    if (step.done) return step.value;
  }
}

function standsAlone(line: string, before: string): boolean {
  if (!startsStatement(line) || DOUBTFUL_START.test(line) || OPEN_END.test(before)) return false;
  if (/^insert\b/i.test(before) && !/\b(values|select)\b|\{/i.test(before)) return false;
  return (
    !(/^(update|alter)\b/i.test(before) && /^set\b/i.test(line)) &&
    !(/^alter\b/i.test(before) && /^drop\s+(?!table\b)/i.test(line))
  );
}
