/** What to tell someone whose statement does not parse. */

import { excerpt, requireDistance } from '../../base/errors.js';
import { syntaxError } from './errors.js';
import { KEYWORDS, STATEMENT_WORDS } from './keywords.js';
import { is, type Token } from './lexer.js';

/** Each statement, with an example that works. */
export const EXAMPLES: readonly (readonly [statement: string, example: string])[] = [
  ['SELECT', 'SELECT name, count(*) FROM pets WHERE kg > 3 GROUP BY name ORDER BY 2 DESC LIMIT 10'],
  ['WITH', 'WITH heavy AS (SELECT * FROM pets WHERE kg > 30) SELECT name FROM heavy'],
  ['INSERT', "INSERT INTO pets (name, kg) VALUES ('Rex', 31), ('Mia', 4) RETURNING id"],
  ['UPDATE', 'UPDATE pets SET kg = kg + 1 WHERE id = 1'],
  ['DELETE', 'DELETE FROM pets WHERE id = 2'],
  ['GET', 'GET pets 1'],
  ['SEARCH', "SEARCH 'rex'"],
  ['EXPLAIN', 'EXPLAIN ANALYZE SELECT * FROM pets WHERE kg > 3'],
  ['CREATE TABLE', 'CREATE TABLE pets (id INT PRIMARY KEY, name TEXT NOT NULL, kg INT)'],
  ['CREATE INDEX', 'CREATE UNIQUE INDEX pet_names ON pets (name)'],
  ['CREATE DATABASE', 'CREATE DATABASE zoo'],
  ['CREATE USER', "CREATE USER keeper PASSWORD 'a long secret'"],
  ['ALTER', 'ALTER TABLE pets ADD COLUMN born DATE'],
  ['DROP', 'DROP TABLE pets'],
  ['TRUNCATE', 'TRUNCATE pets'],
  ['USE', 'USE zoo'],
  ['SHOW', 'SHOW TABLES'],
  ['DESCRIBE', 'DESCRIBE pets'],
  ['STATS', 'STATS'],
  ['BEGIN', 'BEGIN ISOLATION LEVEL READ COMMITTED'],
  ['SAVEPOINT', 'SAVEPOINT step'],
  ['ROLLBACK', 'ROLLBACK TO SAVEPOINT step'],
  ['RELEASE', 'RELEASE step'],
  ['COMMIT', 'COMMIT'],
  ['HISTORY', 'HISTORY pets'],
  ['DIFF', 'DIFF 2 3'],
  ['VERIFY', 'VERIFY'],
  ['GRANT', 'GRANT readonly ON zoo TO keeper'],
  ['REVOKE', 'REVOKE readonly ON zoo FROM keeper'],
  ['SET', 'SET require_where = both'],
];

/** A misspelt keyword is mostly taken for a name, so the parser stops a token or two after it. */
const SUSPECTS = 3;

/** Whether the statement reads further with this keyword in place of that token. */
type Mends = (token: Token, keyword: string) => boolean;

/** `place` is that of the token that did not fit, or beyond the last. Nothing that may be a password is repeated. */
export function unexpectedToken(
  tokens: readonly Token[],
  place: number,
  expected?: string,
  mends: Mends = (token) => token === tokens[place],
): Error {
  const token = tokens.at(place);
  const secretsFrom = tokens.findIndex((other) => is(other, 'PASSWORD', 'USER'));
  const isShown =
    token !== undefined &&
    token.kind !== 'string' &&
    token.kind !== 'document' &&
    (secretsFrom < 0 || place <= secretsFrom || is(tokens[0], 'SELECT'));
  const where = token === undefined ? 'at the end of the statement' : isShown ? `at "${excerpt(token.text)}"` : 'here';
  const [misspelt, keyword] = misspelling(tokens, secretsFrom < 0 ? place : Math.min(place, secretsFrom), mends) ?? [];
  const hint = keyword === undefined ? exampleFor(tokens) : `Did you mean ${keyword} in place of "${misspelt?.text}"?`;
  const offset = (misspelt ?? token)?.start ?? tokens.at(-1)?.end ?? 0;
  const message = misspelt === undefined ? `Syntax error ${where}` : `Syntax error at "${misspelt.text}"`;
  return syntaxError(offset, expected === undefined ? message : `${message}: expected ${expected}`, hint);
}

function misspelling(tokens: readonly Token[], place: number, mends: Mends): [Token, string] | undefined {
  const distance = requireDistance();
  let best: { token: Token; keyword: string; edits: number } | undefined;
  for (const token of tokens.slice(Math.max(0, place + 1 - SUSPECTS), place + 1).reverse()) {
    const word = token.text.toUpperCase();
    if (token.kind !== 'word' || word.length < 3 || word.length > 16 || KEYWORDS.includes(word)) continue;
    for (const keyword of token === tokens[0] ? STATEMENT_WORDS : KEYWORDS) {
      const isSwap = [...word].sort().join() === [...keyword].sort().join() && distance(word, keyword) === 2;
      const edits = isSwap ? 0.5 : distance(word, keyword);
      const mostEdits = token === tokens[0] || word.length > 6 ? 2 : 1;
      const isNearest = edits <= mostEdits && keyword.length > 2 && edits < (best?.edits ?? 3);
      if (isNearest && (token === tokens[0] || mends(token, keyword))) best = { token, keyword, edits };
    }
  }
  return best && [best.token, best.keyword];
}

function exampleFor(tokens: readonly Token[]): string {
  const head = tokens.slice(0, 3).map(({ text }) => text.toUpperCase());
  const [, example] =
    EXAMPLES.find(([statement]) =>
      statement.split(' ').every((word, at) => (at === 0 ? head[0] === word : head.includes(word))),
    ) ?? [];
  return example === undefined ? 'HELP lists the statements.' : `For example: ${example}`;
}
