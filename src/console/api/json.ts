/** JSON that keeps every digit and the order of members, neither of which `JSON.parse` does. */
import { Problem } from './problem.js';

export class JsonNumber {
  constructor(readonly text: string) {}
}

export type JsonObject = Map<string, Json>;
export type Json = null | boolean | string | JsonNumber | Json[] | JsonObject;

/** What can be sent. A member that is undefined is left out. */
export type Sendable = Json | number | readonly Sendable[] | { readonly [name: string]: Sendable | undefined };

const SPACE = /[ \t\r\n]*/y;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const WORD = /true|false|null/y;

/** The items of the outermost object's member `unparsed` are left as their JSON texts, which is many times quicker. */
export function parseJson(text: string, unparsed?: string): Json {
  return new Parser(text).whole(unparsed);
}

/** By a loop, since a regular expression runs out of stack on a text of megabytes. */
function endOfString(text: string, start: number): number {
  let end = start + 1;
  while (end < text.length && text[end] !== '"') end += text[end] === '\\' ? 2 : 1;
  return end + 1;
}

class Parser {
  #at = 0;

  constructor(private readonly text: string) {}

  whole(unparsed: string | undefined): Json {
    const value = this.#takes('{') ? this.#object(unparsed) : this.#value();
    this.#match(SPACE);
    if (this.#at < this.text.length) throw this.#problem('expected nothing more');
    return value;
  }

  #value(): Json {
    if (this.#takes('{')) return this.#object();
    if (this.#takes('[')) return this.#array();
    if (this.text[this.#at] === '"') return this.#string();
    const word = this.#match(WORD);
    if (word !== undefined) return word === 'null' ? null : word === 'true';
    const number = this.#match(NUMBER);
    if (number === undefined) throw this.#problem('expected a value');
    return new JsonNumber(number);
  }

  #object(unparsed?: string): JsonObject {
    const members: JsonObject = new Map();
    this.#list('}', () => {
      this.#match(SPACE);
      const start = this.#at;
      if (this.text[start] !== '"') throw this.#problem('expected a name in double quotes');
      const name = this.#string();
      if (members.has(name)) throw this.#problem(`"${name}" is given twice`, start);
      if (!this.#takes(':')) throw this.#problem('expected ":"');
      members.set(name, name === unparsed && this.#takes('[') ? this.#array(() => this.#source()) : this.#value());
    });
    return members;
  }

  #array(readItem = (): Json => this.#value()): Json[] {
    const items: Json[] = [];
    this.#list(']', () => items.push(readItem()));
    return items;
  }

  /** The text of an array's item, unchecked. */
  #source(): string {
    const { text } = this;
    const start = this.#at;
    let [at, depth] = [start, 0];
    while (at < text.length && (depth > 0 || (text[at] !== ',' && text[at] !== ']'))) {
      const character = text[at];
      if (character === '[' || character === '{') depth++;
      else if (character === ']' || character === '}') depth--;
      at = character === '"' ? endOfString(text, at) : at + 1;
    }
    this.#at = at;
    return text.slice(start, at);
  }

  #list(close: string, readItem: () => void): void {
    if (this.#takes(close)) return;
    do readItem();
    while (this.#takes(','));
    if (!this.#takes(close)) throw this.#problem(`expected "," or "${close}"`);
  }

  #string(): string {
    const { text } = this;
    const start = this.#at;
    this.#at = endOfString(text, start);
    try {
      return String(JSON.parse(text.slice(start, this.#at)));
    } catch {
      throw this.#problem('this string is not closed, or holds a line break or a bad escape', start);
    }
  }

  #takes(character: string): boolean {
    if (this.text[this.#at] <= ' ') this.#match(SPACE);
    if (this.text[this.#at] !== character) return false;
    this.#at++;
    return true;
  }

  #match(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const found = pattern.exec(this.text)?.[0];
    this.#at += found?.length ?? 0;
    return found;
  }

  #problem(message: string, offset = this.#at): Problem {
    const lines = this.text.slice(0, offset).split('\n');
    const place = { line: lines.length, column: [...lines[lines.length - 1]].length + 1 };
    return new Problem(`Invalid JSON: ${message}`, { place });
  }
}

export function printJson(value: Sendable): string {
  if (value instanceof JsonNumber) return value.text;
  if (value === null || typeof value !== 'object') return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(printJson).join(',')}]`;
  const members: [string, Sendable | undefined][] = value instanceof Map ? [...value] : Object.entries(value);
  const parts = members.flatMap(([name, member]) =>
    member === undefined ? [] : `${JSON.stringify(name)}:${printJson(member)}`,
  );
  return `{${parts.join(',')}}`;
}

export function printIndented(value: Sendable): string {
  return indent(printJson(value));
}

/** Lays out JSON that has no spaces, or any opening part of it. */
export function indent(json: string): string {
  let [out, lineStart] = ['', '\n'];
  for (let at = 0; at < json.length; ) {
    const isEmpty = json.startsWith('[]', at) || json.startsWith('{}', at);
    const token = json.slice(at, json[at] === '"' ? endOfString(json, at) : at + (isEmpty ? 2 : 1));
    const [opens, closes] = [token === '[' || token === '{', token === ']' || token === '}'];
    if (opens) lineStart += '  ';
    if (closes) lineStart = lineStart.slice(0, -2);
    out += (closes ? lineStart : '') + token + (opens || token === ',' ? lineStart : token === ':' ? ' ' : '');
    at += token.length;
  }
  return out;
}

export function isSameJson(left: Json | undefined, right: Json | undefined): boolean {
  return left === undefined || right === undefined ? left === right : printJson(left) === printJson(right);
}
