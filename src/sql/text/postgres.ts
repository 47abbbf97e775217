/**
 * Hands a statement to PostgreSQL's parser, and leads back from its tree to what was written. The parser folds names to
 * lower case and cuts them short, so it is given ASCII in which each string and quoted name is only its token's number.
 */

import type { Node } from 'libpg-query';
import { assert, ShardwellError } from '../../base/errors.js';
import { requirePackage } from '../../base/require.js';
import { placed, unsupported } from './errors.js';
import { unexpectedToken } from './hints.js';
import { is, nestingOf, type Token } from './lexer.js';
import type { Name } from './names.js';

const MAX_NESTING = 100;
/** Each of these operators, between two commas, puts the tree one level deeper. */
const MAX_CHAIN = 500;
const CHAINING_WORDS = [
  'UNION',
  'INTERSECT',
  'EXCEPT',
  'JOIN',
  'NOT',
  'IS',
  'ISNULL',
  'NOTNULL',
  'CASE',
  'AT',
  'COLLATE',
  'ON',
];
const OWN_KEYWORDS = ['DATABASE', 'TEMPLATE'];
const MARK = '~';
const PLAIN_WORD = /^(?!user$)\w{1,63}$/i;
const SYMBOLS = /^[(),.[\]:*/%^+<>=!~@#&|-]+$/;

type Library = typeof import('libpg-query');

let parser: Library | undefined;

export async function parseWithPostgres(tokens: readonly Token[]): Promise<Parsed> {
  checkDepth(tokens);
  const parts = tokens.map((_, place) => spell(tokens, place));
  const library: Library = parser ?? requirePackage('libpg-query');
  parser = library;
  // It also replaces an instance that has failed.
  await library.loadModule();
  const outcome = parse(library, parts);
  if ('statement' in outcome) return new Parsed(outcome.statement, tokens, offsetsOf(parts));
  const { place, message } = outcome;
  const expected = message.startsWith('syntax error') ? undefined : `something else (${message})`;
  throw unexpectedToken(tokens, place, expected, (token, keyword) => {
    const mended = parse(library, parts.with(tokens.indexOf(token), keyword));
    // The dialects' own keywords mean nothing to this parser.
    return 'statement' in mended || mended.place > place || (token === tokens[place] && OWN_KEYWORDS.includes(keyword));
  });
}

/** Failing that, the place of the part that does not fit, or beyond the last. */
function parse(library: Library, parts: readonly string[]): { statement: Node } | { place: number; message: string } {
  const text = parts.join(' ');
  try {
    const statement = library.parseSync(text).stmts?.[0].stmt;
    assert(statement !== undefined, 'tokens make a statement');
    return { statement };
  } catch (error) {
    if (!library.hasSqlDetails(error)) {
      throw new ShardwellError('limit_exceeded', 'The statement is too complex to parse');
    }
    const location = error.sqlDetails?.cursorPosition ?? 0;
    const place = location >= text.length ? parts.length : placeOf(offsetsOf(parts), location);
    return { place, message: error.message };
  }
}

function offsetsOf(parts: readonly string[]): number[] {
  const offsets: number[] = [];
  let length = 0;
  for (const part of parts) {
    offsets.push(length);
    length += part.length + 1;
  }
  return offsets;
}

function spell(tokens: readonly Token[], place: number): string {
  const { kind, text } = tokens[place];
  if (kind === 'string') return `'${MARK}${place}'`;
  if (kind === 'document') return `('${MARK}${place}'::json)`;
  if (kind === 'name' || (kind === 'word' && !PLAIN_WORD.test(text))) return `"${MARK}${place}"`;
  if (kind === 'junk' || (kind === 'symbol' && !SYMBOLS.test(text))) throw unexpectedToken(tokens, place);
  return text;
}

/** The parser, and all that walks its tree, use the stack. */
function checkDepth(tokens: readonly Token[]): void {
  const outer: { words: number; symbols: number }[] = [];
  let chain = { words: 0, symbols: 0 };
  let enclosing = 0;
  for (const token of tokens) {
    const nesting = nestingOf(token);
    if (nesting > 0) {
      enclosing += chain.words + chain.symbols;
      outer.push(chain);
      chain = { words: 0, symbols: 0 };
    } else if (nesting < 0) {
      chain = outer.pop() ?? { words: 0, symbols: 0 };
      enclosing -= chain.words + chain.symbols;
      if (token.text === ']') chain.symbols++;
    } else if (token.kind === 'symbol') {
      chain.symbols = token.text === ',' ? 0 : chain.symbols + Number(token.text !== '.');
    } else if (token.kind === 'word' && is(token, 'AND', 'OR', 'WHEN')) chain.symbols = 0;
    else if (token.kind === 'word' && is(token, ...CHAINING_WORDS)) {
      chain[is(token, 'NOT', 'IS', 'ISNULL', 'NOTNULL', 'ON') ? 'symbols' : 'words']++;
    }
    if (is(token, 'END')) chain.words = Math.max(0, chain.words - 1);
    if (outer.length > MAX_NESTING || enclosing + chain.words + chain.symbols > MAX_CHAIN) {
      const message = `A statement may have ${MAX_NESTING} levels of brackets, and chains of ${MAX_CHAIN} operators`;
      throw new ShardwellError('limit_exceeded', message, undefined, { offset: token.start });
    }
  }
}

function placeOf(offsets: readonly number[], location: number): number {
  let [low, high] = [0, offsets.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (offsets[middle] <= location) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** How far from a node's start its name is looked for. */
const NAME_REACH = 2000;

export class Parsed {
  constructor(
    readonly statement: Node,
    readonly tokens: readonly Token[],
    private readonly offsets: readonly number[],
  ) {}

  /** The place among the tokens. */
  placeOf(location: number | undefined): number {
    return placeOf(this.offsets, location ?? 0);
  }

  /** The tokens of the first brackets from that location on, as a text that is equal only for equal tokens. */
  bracketsAt(location: number | undefined): string {
    const { tokens } = this;
    let start = this.placeOf(location);
    while (!is(tokens[start], '(')) start++;
    let end = start + 1;
    for (let depth = 1; depth > 0; ) depth += nestingOf(tokens[end++]);
    return JSON.stringify(tokens.slice(start, end).map(({ kind, text }) => kind[0] + text));
  }

  /** Gives an error of `work` this place, unless it has one. */
  at<Result>(location: number | undefined, work: () => Result): Result {
    try {
      return work();
    } catch (error) {
      throw placed(
        error,
        location === undefined || location < 0 ? undefined : this.tokens[this.placeOf(location)].start,
      );
    }
  }

  /** The token of a string or a quoted name in the tree. */
  tokenOf(text: string | undefined): Token | undefined {
    return text?.startsWith(MARK) ? this.tokens[Number(text.slice(1))] : undefined;
  }

  string(text: string | undefined = ''): string {
    return text.startsWith(MARK) ? this.tokens[Number(text.slice(1))].text : text;
  }

  /** In the case of its first use from that location on; for an alias, of the first after AS if there is one. */
  name(text: string | undefined = '', location?: number, isAlias = false): Name {
    if (text.startsWith(MARK)) {
      const token = this.tokens[Number(text.slice(1))];
      return { text: token.text, isQuoted: token.kind !== 'word' };
    }
    const { tokens } = this;
    const first = this.placeOf(location);
    let spelling: string | undefined;
    for (let at = first; at < Math.min(tokens.length, first + NAME_REACH); at++) {
      if (
        tokens[at].kind !== 'word' ||
        tokens[at].text.length !== text.length ||
        tokens[at].text.toLowerCase() !== text
      ) {
        continue;
      }
      if (!isAlias || is(tokens[at - 1], 'AS')) return { text: tokens[at].text, isQuoted: false };
      spelling ??= tokens[at].text;
    }
    return { text: spelling ?? text, isQuoted: false };
  }

  names(nodes: readonly Node[] | undefined, location?: number): Name[] {
    return (nodes ?? []).map((node) => {
      if ('String' in node) return this.name(node.String.sval, location);
      throw unsupported('This form of a name');
    });
  }
}
