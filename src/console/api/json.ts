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

export function parseJson(text: string): Json {
  return new Parser(text).whole();
}

class Parser {
  #at = 0;

  constructor(private readonly text: string) {}

  whole(): Json {
    const value = this.#value();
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

  #object(): JsonObject {
    const members: JsonObject = new Map();
    this.#list('}', () => {
      this.#match(SPACE);
      const start = this.#at;
      if (this.text[start] !== '"') throw this.#problem('expected a name in double quotes');
      const name = this.#string();
      if (members.has(name)) throw this.#problem(`"${name}" is given twice`, start);
      if (!this.#takes(':')) throw this.#problem('expected ":"');
      members.set(name, this.#value());
    });
    return members;
  }

  #array(): Json[] {
    const items: Json[] = [];
    this.#list(']', () => items.push(this.#value()));
    return items;
  }

  #list(close: string, readItem: () => void): void {
    if (this.#takes(close)) return;
    do readItem();
    while (this.#takes(','));
    if (!this.#takes(close)) throw this.#problem(`expected "," or "${close}"`);
  }

  /** By a loop, since a regular expression runs out of stack on a text of megabytes. */
  #string(): string {
    const { text } = this;
    const start = this.#at;
    let end = start + 1;
    while (end < text.length && text[end] !== '"') end += text[end] === '\\' ? 2 : 1;
    this.#at = end + 1;
    try {
      return String(JSON.parse(text.slice(start, end + 1)));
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
  return print(value, undefined);
}

export function printIndented(value: Sendable): string {
  return print(value, '\n');
}

function print(value: Sendable, lineStart: string | undefined): string {
  if (value instanceof JsonNumber) return value.text;
  if (value === null || typeof value !== 'object') return JSON.stringify(value);
  const inner = lineStart && `${lineStart}  `;
  const enclose = (open: string, parts: string[], close: string): string =>
    inner === undefined || parts.length === 0
      ? open + parts.join(',') + close
      : open + inner + parts.join(`,${inner}`) + lineStart + close;
  if (Array.isArray(value)) {
    const items = value.map((item: Sendable) => print(item, inner));
    return enclose('[', items, ']');
  }
  const members: [string, Sendable | undefined][] = value instanceof Map ? [...value] : Object.entries(value);
  const parts = members.flatMap(([name, member]) =>
    member === undefined ? [] : `${JSON.stringify(name)}${inner ? ': ' : ':'}${print(member, inner)}`,
  );
  return enclose('{', parts, '}');
}

export function isSameJson(left: Json | undefined, right: Json | undefined): boolean {
  return left === undefined || right === undefined ? left === right : printJson(left) === printJson(right);
}
