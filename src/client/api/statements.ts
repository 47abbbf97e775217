/** Divides SQL as the server will, without its parser. */
import { tokensOf } from '../../sql/text/lexer.js';
import { spansOf, startsStatement } from '../../sql/text/script.js';

export interface Outline {
  readonly text: string;
  /** Its unquoted words in upper case, and `?` for every other token, with spaces between them. */
  readonly words: string;
}

/** Without a `;`, each line is a statement if every line is one. */
export function statementsIn(text: string): Outline[] {
  const { outlines, hasSemicolon } = divide(text, false);
  if (hasSemicolon || !text.includes('\n')) return outlines;
  const lines = divide(text, true).outlines;
  return lines.every(mayStandAlone) ? lines : outlines;
}

function divide(text: string, byLine: boolean): { outlines: Outline[]; hasSemicolon: boolean } {
  const dividing = spansOf(text, byLine);
  let step = dividing.next();
  while (!step.done) step = dividing.next();
  const { spans, hasSemicolon } = step.value;
  return { outlines: spans.map(({ start, end }) => outlineOf(text.slice(start, end))), hasSemicolon };
}

function outlineOf(text: string): Outline {
  try {
    const words = Array.from(tokensOf(text), (token) => (token.kind === 'word' ? token.text.toUpperCase() : '?'));
    return { text, words: words.join(' ') };
  } catch {
    // The server cannot read it either, and so will not run it.
    return { text, words: '' };
  }
}

/** After an open CASE, a line with END is no commit. */
function mayStandAlone({ text, words }: Outline): boolean {
  const count = (word: string): number => words.split(' ').filter((one) => one === word).length;
  return (startsStatement(text) || text.startsWith('(')) && count('CASE') <= count('END');
}
