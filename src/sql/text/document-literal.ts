/** `{name: "Ann", tags: ['a']}`: JSON whose names need no quotes, and whose strings may have single ones. */

import { syntaxError } from './errors.js';

/** A name is matched lazily, as the lexer's words are. */
const PART = /\s+|[{}[\],:]|[\p{L}_].*?(?![\p{L}\p{N}_$])(?:\([\d,\s]+\))?|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?|["']/uy;
const NAME_END = /\s*:/y;
const EXAMPLE = 'For example: {name: "Ann", age: 30, tags: ["new"]}';

/**
 * Rewrites it part by part, leaving the grammar to the JSON reader. A bare word that is no name, `true`, `false` or
 * `null` stays bare, which that reader refuses; only the list of a table's fields has such words.
 */
export function readDocument(text: string, start: number): { text: string; end: number } {
  const parts: string[] = [];
  let [at, depth] = [start, 0];
  do {
    PART.lastIndex = at;
    const [part] = PART.exec(text) ?? [];
    if (part === undefined) throw unexpected(text, start, at);
    const end = part === '"' || part === "'" ? endOfString(text, at) : at + part.length;
    if (part === '{' || part === '}') depth += part === '{' ? 1 : -1;
    if (part.trim() !== '') parts.push(asJson(text, at, end));
    at = end;
  } while (depth > 0);
  return { text: parts.join(' '), end: at };
}

function unexpected(text: string, start: number, at: number): Error {
  if (at === text.length) return syntaxError(start, 'A { is not closed', EXAMPLE);
  if ('$?'.includes(text[at])) {
    return syntaxError(at, 'A parameter cannot stand within {...}', 'Pass the whole document: INSERT INTO t $1');
  }
  return syntaxError(at, 'This cannot stand within {...}', EXAMPLE);
}

function endOfString(text: string, start: number): number {
  const quote = text[start];
  for (let at = start + 1; at < text.length; at++) {
    if (quote === '"' ? text[at] === '\\' : text.startsWith("''", at)) at++;
    else if (text[at] === quote) return at + 1;
  }
  throw syntaxError(start, 'A quote is not closed', EXAMPLE);
}

function asJson(text: string, start: number, end: number): string {
  const part = text.slice(start, end);
  if (part[0] === "'") return JSON.stringify(part.slice(1, -1).replaceAll("''", "'"));
  NAME_END.lastIndex = end;
  if (part[0] !== '"' && NAME_END.test(text)) return JSON.stringify(part);
  return /^(true|false|null)$/i.test(part) ? part.toLowerCase() : part;
}
