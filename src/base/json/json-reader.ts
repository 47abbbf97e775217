/**
 * JSON (RFC 8259) read straight from bytes. Numbers are handed over as their text, so no digit is lost, and strings
 * as byte ranges, so a row is encoded without making a JavaScript string. The caller checks that the bytes are UTF-8.
 */
import { NO_BYTES, sameBytes, viewOf } from '../bytes.js';
import { excerpt, ShardwellError } from '../errors.js';
import { needsEscape } from './quoting.js';

const MAX_JSON_DEPTH = 128;
/** A tree of values takes many times the memory of its text. */
const MAX_JSON_VALUES = 200_000;

export type JsonKind = 'string' | 'number' | 'boolean' | 'null' | 'object' | 'array';

export class JsonNumber {
  constructor(readonly text: string) {}
}

export type JsonObject = Map<string, Json>;
export type Json = null | boolean | string | JsonNumber | Json[] | JsonObject;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const END = -1;

const ESCAPES = new Map([...'"\\/bfnrt'].map((letter, i) => [letter.charCodeAt(0), '"\\/\b\f\n\r\t'.charCodeAt(i)]));

export class JsonReader {
  bytes: Buffer = NO_BYTES;
  position = 0;
  end = 0;
  /** The last scalar or member name, unescaped. The range stays valid for as long as the input does. */
  text: Buffer = NO_BYTES;
  textStart = 0;
  textEnd = 0;
  #view = viewOf(NO_BYTES);
  /** The closing bracket of each container that `skip` is inside. */
  readonly #closers: number[] = [];
  /** How many more values `readValue` may build. */
  #valuesLeft = MAX_JSON_VALUES;

  reset(bytes: Buffer, start: number, end: number): this {
    if (bytes !== this.bytes) this.#view = viewOf(bytes);
    this.bytes = bytes;
    this.position = start;
    this.end = end;
    if (this.#closers.length > 0) this.#closers.length = 0;
    return this;
  }

  /** What the next value is, judged by its first byte. */
  peek(): JsonKind {
    const byte = this.#next();
    if (byte === QUOTE) return 'string';
    if (byte === OPEN_OBJECT) return 'object';
    if (byte === OPEN_ARRAY) return 'array';
    if (byte === 0x74 || byte === 0x66) return 'boolean';
    return byte === 0x6e ? 'null' : 'number';
  }

  /** Reads a scalar into `text`. An object or array is only reported, and stays unread. */
  readScalar(): JsonKind {
    const kind = this.peek();
    if (kind === 'string') this.#readString();
    else if (kind === 'number') this.#readNumber();
    else if (kind === 'null') this.#readWord('null');
    else if (kind === 'boolean') this.#readWord(this.bytes[this.position] === 0x74 ? 'true' : 'false');
    return kind;
  }

  textAsString(): string {
    return this.text.toString('utf8', this.textStart, this.textEnd);
  }

  textIs(bytes: Buffer): boolean {
    return (
      this.textEnd - this.textStart === bytes.length && sameBytes(this.text, this.textStart, bytes, 0, bytes.length)
    );
  }

  /** Steps into an object. If it has a member, that member's name is in `text` and its value is next. */
  firstMember(): boolean {
    return this.#enter(OPEN_OBJECT, CLOSE_OBJECT) && this.#readName();
  }

  nextMember(): boolean {
    return this.#advance(CLOSE_OBJECT) && this.#readName();
  }

  firstItem(): boolean {
    return this.#enter(OPEN_ARRAY, CLOSE_ARRAY);
  }

  nextItem(): boolean {
    return this.#advance(CLOSE_ARRAY);
  }

  /** Checks and passes over the next value. Returns false if it paused beyond `pauseAt`; call again to go on. */
  skip(pauseAt = this.end): boolean {
    const closers = this.#closers;
    while (this.position <= pauseAt) {
      const kind = this.readScalar();
      if (kind === 'object' ? this.firstMember() : kind === 'array' && this.firstItem()) {
        if (closers.push(kind === 'object' ? CLOSE_OBJECT : CLOSE_ARRAY) > MAX_JSON_DEPTH) this.#failTooDeep();
        continue;
      }
      for (;;) {
        if (closers.length === 0) return true;
        if (closers[closers.length - 1] === CLOSE_OBJECT ? this.nextMember() : this.nextItem()) break;
        closers.pop();
      }
    }
    return false;
  }

  /**
   * Passes over an object or array by its brackets and quotes alone, for a caller that will read and check it later.
   * Pauses as `skip` does, but only at a comma between two of the value's own items, where reading could begin too.
   */
  skim(pauseAt: number): boolean {
    const { bytes, end } = this;
    const view = this.#view;
    let at = this.position;
    let depth = bytes[at] === COMMA ? 1 : 0;
    if (depth === 1) at++;
    do {
      if (at >= end) this.#fail('unclosed bracket', end);
      const byte = bytes[at++];
      if (byte === QUOTE) {
        while (at + 4 <= end && !needsEscape(view.getInt32(at, true))) at += 4;
        while (at < end && bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1;
        at++;
      } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) depth++;
      else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) depth--;
    } while (depth > 1 || (depth === 1 && (at <= pauseAt || bytes[at] !== COMMA)));
    this.position = at;
    return depth === 0;
  }

  readValue(depth = 0): Json {
    if (depth > MAX_JSON_DEPTH) this.#failTooDeep();
    if (depth === 0) this.#valuesLeft = MAX_JSON_VALUES;
    else if (--this.#valuesLeft < 0) {
      throw new ShardwellError(
        'limit_exceeded',
        `A parameter other than records or keys may hold at most ${MAX_JSON_VALUES} values`,
      );
    }
    switch (this.readScalar()) {
      case 'string':
        return this.textAsString();
      case 'number':
        return new JsonNumber(this.textAsString());
      case 'boolean':
        return this.textEnd - this.textStart === 'true'.length;
      case 'null':
        return null;
      case 'object':
        return this.#readObject(depth);
      case 'array': {
        const items: Json[] = [];
        for (let more = this.firstItem(); more; more = this.nextItem()) items.push(this.readValue(depth + 1));
        return items;
      }
    }
  }

  expectEnd(): void {
    if (this.#next() !== END) this.#fail('unexpected text after the value');
  }

  #readObject(depth: number): JsonObject {
    const members: JsonObject = new Map();
    for (let more = this.firstMember(); more; more = this.nextMember()) {
      const name = this.textAsString();
      if (members.has(name)) throw repeatedKey(name);
      members.set(name, this.readValue(depth + 1));
    }
    return members;
  }

  /** Skips white space and returns the next byte without consuming it. */
  #next(): number {
    for (; this.position < this.end; this.position++) {
      const byte = this.bytes[this.position];
      if (byte > 0x20 || (byte !== 0x20 && byte !== 0x09 && byte !== 0x0a && byte !== 0x0d)) return byte;
    }
    return END;
  }

  #expect(byte: number): void {
    if (this.#next() !== byte) this.#fail(`expected '${String.fromCharCode(byte)}'`);
    this.position++;
  }

  #enter(opener: number, closer: number): boolean {
    this.#expect(opener);
    if (this.#next() !== closer) return true;
    this.position++;
    return false;
  }

  #advance(closer: number): boolean {
    const byte = this.#next();
    if (byte !== COMMA && byte !== closer) this.#fail(`expected ',' or '${String.fromCharCode(closer)}'`);
    this.position++;
    return byte === COMMA;
  }

  #readName(): true {
    if (this.#next() !== QUOTE) this.#fail('expected a quoted name');
    this.#readString();
    this.#expect(COLON);
    return true;
  }

  #setText(bytes: Buffer, start: number, end: number): void {
    this.text = bytes;
    this.textStart = start;
    this.textEnd = end;
  }

  #readString(): void {
    const { bytes, end } = this;
    const start = this.position + 1;
    const view = this.#view;
    let escaped = false;
    let at = start;
    while (at + 4 <= end && !needsEscape(view.getInt32(at, true))) at += 4;
    for (; at < end; at++) {
      const byte = bytes[at];
      if (byte > QUOTE && byte !== BACKSLASH) continue;
      if (byte === QUOTE) {
        if (escaped) this.#unescape(start, at);
        else this.#setText(bytes, start, at);
        this.position = at + 1;
        return;
      }
      if (byte < 0x20) this.#fail('control character in a string', at);
      if (byte === BACKSLASH) {
        escaped = true;
        at++;
      }
    }
    this.#fail('unterminated string', end);
  }

  #unescape(start: number, end: number): void {
    const decoded = Buffer.allocUnsafe(end - start);
    let length = 0;
    for (let at = start; at < end; ) {
      if (this.bytes[at] !== BACKSLASH) {
        decoded[length++] = this.bytes[at++];
      } else if (this.bytes[at + 1] !== 0x75) {
        decoded[length++] = ESCAPES.get(this.bytes[at + 1]) ?? this.#fail('unknown escape', at);
        at += 2;
      } else {
        const character = this.#unicodeEscape(at, end);
        length += decoded.write(character, length);
        at += 6 * character.length;
      }
    }
    this.#setText(decoded, 0, length);
  }

  /** Half of a surrogate pair has no UTF-8 form, so it could not be stored and returned as it was sent. */
  #unicodeEscape(at: number, end: number): string {
    const unit = this.#codeUnit(at, end);
    if (unit < 0xd800 || unit > 0xdfff) return String.fromCharCode(unit);
    const paired = unit < 0xdc00 && this.bytes[at + 6] === BACKSLASH && this.bytes[at + 7] === 0x75;
    const low = paired ? this.#codeUnit(at + 6, end) : 0;
    if (low < 0xdc00 || low > 0xdfff) this.#fail('unpaired surrogate escape', at);
    return String.fromCharCode(unit, low);
  }

  #codeUnit(at: number, end: number): number {
    const digits = this.bytes.toString('latin1', at + 2, Math.min(at + 6, end));
    if (!/^[0-9a-f]{4}$/i.test(digits)) this.#fail('bad \\u escape', at);
    return Number.parseInt(digits, 16);
  }

  #readNumber(): void {
    const start = this.position;
    this.#accept(0x2d);
    if (!this.#accept(0x30)) this.#readDigits('expected a value');
    if (this.#accept(0x2e)) this.#readDigits('expected a digit');
    if (this.#accept(0x65) || this.#accept(0x45)) {
      if (!this.#accept(0x2b)) this.#accept(0x2d);
      this.#readDigits('expected a digit');
    }
    this.#setText(this.bytes, start, this.position);
  }

  #accept(byte: number): boolean {
    if (this.position >= this.end || this.bytes[this.position] !== byte) return false;
    this.position++;
    return true;
  }

  #readDigits(problem: string): void {
    const { bytes, end } = this;
    let at = this.position;
    while (at < end && bytes[at] >= 0x30 && bytes[at] <= 0x39) at++;
    if (at === this.position) this.#fail(problem);
    this.position = at;
  }

  #readWord(word: string): void {
    const start = this.position;
    for (let i = 0; i < word.length; i++) if (!this.#accept(word.charCodeAt(i))) this.#fail('expected a value', start);
    this.#setText(this.bytes, start, this.position);
  }

  #failTooDeep(): never {
    this.#fail(`nested deeper than ${MAX_JSON_DEPTH} levels`);
  }

  #fail(problem: string, at = this.position): never {
    const place = at >= this.end ? 'at the end of the text' : `${this.end - at} bytes before the end`;
    throw new ShardwellError('invalid_json', `Invalid JSON: ${problem}, ${place}`);
  }
}

export function repeatedKey(name: string): ShardwellError {
  return new ShardwellError('invalid_json', `Invalid JSON: the key "${excerpt(name)}" is given twice`);
}

/** The text of a string, number or boolean, as the protocol lets any scalar be quoted or bare. */
export function scalarText(value: Json | undefined): string | undefined {
  if (typeof value === 'string') return value;
  if (typeof value === 'boolean') return String(value);
  return value instanceof JsonNumber ? value.text : undefined;
}
