/**
 * Divides SQL into tokens. It knows PostgreSQL's quoting, and beyond that `?`, `{documents}` and lines that start with
 * `#`.
 */

import { readDocument } from './document-literal.js';
import { syntaxError } from './errors.js';

export interface Token {
  /** A `name` is quoted, and a `word` is not. `junk` is a number that runs into letters. */
  readonly kind: 'word' | 'name' | 'string' | 'number' | 'parameter' | 'document' | 'symbol' | 'junk';
  /** Without quotes or escapes. For a document, its JSON. */
  readonly text: string;
  readonly start: number;
  readonly end: number;
  /** Of a name. In some places the dialect reads such a one as text. */
  readonly isDoubleQuoted?: boolean;
}

const BLANK = /\s+|--[^\r\n]*|(?<=(?:^|[\r\n\ufeff])[ \t]{0,64})#[^\r\n]*/y;
const PLAIN: readonly [Token['kind'], RegExp][] = [
  // Lazy, because a greedy loop over Unicode classes keeps a frame for each letter, and a long word overflows the
  // stack.
  ['word', /[\p{L}_].*?(?![\p{L}\p{N}\p{M}_$])/suy],
  ['number', /(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?(?![\w.])/y],
  ['junk', /\.?\d[\w.]*/y],
  ['parameter', /\$\d+|\?/y],
];
const SYMBOL = /->>?|#>>?|<->|@>|<@|&&|\|\||::|[<>!]=|<>|!?~~?\*?|<<|>>|./suy;
const DOLLAR_TAG = /\$(?:[A-Za-z_]\w*)?\$/y;
const ESCAPE = /\\(?:(u[\da-fA-F]{4}|U[\da-fA-F]{8})|x([\da-fA-F]{1,2})|([0-7]{1,3})|(.))|''/gs;
const MAX_CODE_POINT = 0x10ffff;
const ESCAPED = new Map(Object.entries({ b: '\b', f: '\f', n: '\n', r: '\r', t: '\t' }));

function matchAt(pattern: RegExp, text: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0];
}

export function* tokensOf(text: string): Generator<Token> {
  for (let at = skipBlanks(text, 0); at < text.length; ) {
    const token = tokenAt(text, at);
    yield token;
    at = skipBlanks(text, token.end);
  }
}

function skipBlanks(text: string, from: number): number {
  for (let at = from; ; ) {
    const next = text.startsWith('/*', at) ? endOfComment(text, at) : at + (matchAt(BLANK, text, at)?.length ?? 0);
    if (next === at) return at;
    at = next;
  }
}

/** Comments nest. */
function endOfComment(text: string, start: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = start + 2;
  for (let depth = 1; depth > 0; ) {
    const mark = marks.exec(text);
    if (mark === null) throw syntaxError(start, 'A comment is not closed', 'End it with */.');
    depth += mark[0] === '/*' ? 1 : -1;
  }
  return marks.lastIndex;
}

function tokenAt(text: string, start: number): Token {
  const first = text[start];
  if (first === "'" || first === '"' || first === '`') return quoted(text, start);
  if (first === '{') return { kind: 'document', start, ...readDocument(text, start) };
  if ((first === 'e' || first === 'E') && text[start + 1] === "'") return escapedString(text, start);
  const tag = first === '$' ? matchAt(DOLLAR_TAG, text, start) : undefined;
  if (tag !== undefined) {
    const close = text.indexOf(tag, start + tag.length);
    if (close < 0) throw unclosed(start);
    return { kind: 'string', text: text.slice(start + tag.length, close), start, end: close + tag.length };
  }
  for (const [kind, pattern] of ',();'.includes(first) ? [] : PLAIN) {
    const found = matchAt(pattern, text, start);
    if (found !== undefined) return { kind, text: found, start, end: start + found.length };
  }
  const symbol = matchAt(SYMBOL, text, start) ?? first;
  return { kind: 'symbol', text: symbol, start, end: start + symbol.length };
}

function unclosed(start: number): Error {
  return syntaxError(start, 'A quote is not closed', "Within a string, write ' as ''.");
}

function quoted(text: string, start: number): Token {
  const quote = text[start];
  let close = text.indexOf(quote, start + 1);
  while (close >= 0 && text[close + 1] === quote) close = text.indexOf(quote, close + 2);
  if (close < 0) throw unclosed(start);
  const content = text.slice(start + 1, close).replaceAll(quote + quote, quote);
  return {
    kind: quote === "'" ? 'string' : 'name',
    text: content,
    start,
    end: close + 1,
    isDoubleQuoted: quote === '"',
  };
}

function escapedString(text: string, start: number): Token {
  let close = start + 2;
  while (text[close] !== "'" || text[close + 1] === "'") {
    if (close >= text.length) throw unclosed(start);
    close += text[close] === '\\' || text[close] === "'" ? 2 : 1;
  }
  const content = unescaped(text.slice(start + 2, close), start);
  if (/\p{Cs}/u.test(content)) throw syntaxError(start, 'An escape is half of a surrogate pair');
  return { kind: 'string', text: content, start, end: close + 1 };
}

/** Not by `replace`, which holds all matches at once: hundreds of megabytes for a request full of escapes. */
function unescaped(body: string, start: number): string {
  const parts: string[] = [];
  let at = 0;
  for (const match of body.matchAll(ESCAPE)) {
    parts.push(body.slice(at, match.index) + characterOf(match, start));
    at = match.index + match[0].length;
  }
  return parts.join('') + body.slice(at);
}

function characterOf([, unicode, hex, octal, other = "'"]: readonly (string | undefined)[], start: number): string {
  const code = octal === undefined ? Number.parseInt(unicode?.slice(1) ?? hex ?? '', 16) : Number.parseInt(octal, 8);
  if (unicode === undefined && code > 0x7f) {
    throw syntaxError(start, 'A byte escape must be ASCII', 'Write \\u and four digits.');
  }
  if (other === 'u' || other === 'U' || code > MAX_CODE_POINT) {
    throw syntaxError(start, 'A Unicode escape is not valid', 'Write \\u and four digits, or \\U and eight.');
  }
  return Number.isNaN(code) ? (ESCAPED.get(other) ?? other) : String.fromCodePoint(code);
}

/** For a word, `text` is in upper case. */
export function is(token: Token | undefined, ...texts: string[]): boolean {
  if (token?.kind === 'word') return texts.includes(token.text.toUpperCase());
  return token?.kind === 'symbol' && texts.includes(token.text);
}

/** 1 for an opening bracket, -1 for a closing one. */
export function nestingOf(token: Token): number {
  return token.kind === 'symbol'
    ? Number(token.text === '(' || token.text === '[') - Number(token.text === ')' || token.text === ']')
    : 0;
}
