import { ShardwellError } from '../../base/errors.js';
import { is, type Token, tokensOf } from './lexer.js';

const MAX_CHARACTERS = 1000;
const VALUES: readonly Token['kind'][] = ['string', 'number', 'document', 'junk'];
/** After these, a word in double quotes may be a text. */
const BEFORE_TEXT = ['=', '<>', '!=', '<', '<=', '>', '>=', 'LIKE', 'ILIKE', 'IN', 'BETWEEN', 'SYMMETRIC', 'VALUES'];
const PATTERN_OPERATOR = /^!?~~?\*?$/;

/** One statement as a log may show it: on one line, cut short, without comments, and with `?` for each value. */
export function withoutValues(sql: string): string {
  const tokens: Token[] = [];
  let shown = '';
  // Whether the next token, and those in each open bracket, stand where a text may.
  let [expectsText, isInBetween] = [false, false];
  const brackets: boolean[] = [];
  try {
    for (const token of tokensOf(sql)) {
      if (shown.length > MAX_CHARACTERS) return `${shown.slice(0, MAX_CHARACTERS)}...`;
      const previous = tokens.at(-1);
      const isSecret = is(previous, 'PASSWORD') && tokens.some((earlier) => is(earlier, 'USER'));
      const isKey = is(tokens[0], 'GET') && tokens.length >= 2;
      const isText = token.isDoubleQuoted && expectsText && sql[token.end] !== '.';
      const hides = VALUES.includes(token.kind) || isText || isSecret || isKey;
      shown += `${token.start > (previous?.end ?? sql.length) ? ' ' : ''}${hides ? '?' : sql.slice(token.start, token.end)}`;
      if (is(token, '(')) brackets.push(expectsText);
      else if (is(token, ')')) brackets.pop();
      else if (is(token, ',')) expectsText = brackets.at(-1) ?? false;
      else
        expectsText =
          is(token, ...BEFORE_TEXT) ||
          (token.kind === 'symbol' && PATTERN_OPERATOR.test(token.text)) ||
          (is(token, 'TO') && is(previous, 'SIMILAR')) ||
          (isInBetween && is(token, 'AND')) ||
          (is(token, 'FROM') && is(previous, 'DISTINCT'));
      isInBetween = is(token, 'BETWEEN') || (isInBetween && !is(token, 'AND'));
      tokens.push(token);
    }
  } catch (error) {
    if (!(error instanceof ShardwellError)) throw error;
    return `${shown}...`;
  }
  return shown.slice(0, MAX_CHARACTERS);
}
