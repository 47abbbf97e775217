/**
 * A request line, checked to be one JSON object and split into its top-level members. A member is parsed only when
 * it is asked for. A repeated key is an error, so what was authorised is exactly what runs.
 */
import { isUtf8 } from 'node:buffer';
import { asBuffer, sameBytes, viewOf } from '../../base/bytes.js';
import { excerpt, ShardwellError } from '../../base/errors.js';
import { type Json, JsonReader, repeatedKey, scalarText } from '../../base/json/json-reader.js';
import type { Job } from '../../engine/threads/job.js';

const MAX_MEMBERS = 256;
const RECORD_MODES = ['bulk-insert', 'bulk-update'];
const BYTES_PER_CHECK = 128 * 1024;
export const FLAG_WORDS = new Map([
  ['true', true],
  ['1', true],
  ['false', false],
  ['0', false],
]);

export interface Members {
  readonly names: string[];
  /** Where each member's value starts and ends. */
  readonly spans: number[];
  /** In a large request, the places of some of the commas between `records`, evenly spread. */
  readonly recordCommas?: readonly number[];
}

/** A JSON value somewhere in a buffer. */
export interface JsonSource {
  readonly bytes: Uint8Array;
  readonly start: number;
  readonly end: number;
}

const NO_TEXTS: readonly string[] = [];
const reader = new JsonReader();

/** The few names that most requests repeat (parameters, modes, tenants, objects), so that they need no new string. */
const knownTexts: string[] = new Array(1024).fill('');
const MAX_KNOWN_BYTES = 64;

function knownText({ text, textStart, textEnd }: JsonReader): string {
  const length = textEnd - textStart;
  if (length > MAX_KNOWN_BYTES) return text.toString('utf8', textStart, textEnd);
  let hash = length;
  for (let at = textStart; at < textEnd; at++) hash = (Math.imul(hash, 31) + text[at]) | 0;
  const known = knownTexts[hash & (knownTexts.length - 1)];
  let same = known.length === length;
  for (let i = 0; same && i < length; i++) same = known.charCodeAt(i) === text[textStart + i];
  if (same) return known;
  const decoded = text.toString('utf8', textStart, textEnd);
  // Only ASCII can be compared with bytes one for one.
  if (decoded.length !== length) return decoded;
  // A property's name is interned by the runtime, and then compares with a literal by address.
  const [interned] = Object.keys({ [decoded]: true });
  knownTexts[hash & (knownTexts.length - 1)] = interned;
  return interned;
}

export function checkUtf8(bytes: Buffer, start: number, end: number): void {
  let allBits = end - start > 1024 ? 0x80 : 0;
  if (allBits === 0) {
    const view = viewOf(bytes);
    let at = start;
    for (; at + 4 <= end; at += 4) allBits |= view.getInt32(at, true);
    for (; at < end; at++) allBits |= bytes[at];
  }
  if ((allBits & 0x80808080) !== 0 && !isUtf8(bytes.subarray(start, end))) {
    throw new ShardwellError('invalid_json', 'Invalid JSON: the text is not UTF-8');
  }
}

/** On lists this short a loop is faster than the built-in search. */
function indexOfName(names: readonly string[], name: string): number {
  for (let index = 0; index < names.length; index++) if (names[index] === name) return index;
  return -1;
}

function beginMember(members: Members, from: JsonReader): void {
  const name = knownText(from);
  if (indexOfName(members.names, name) >= 0) throw repeatedKey(name);
  if (members.names.push(name) > MAX_MEMBERS) {
    throw new ShardwellError('limit_exceeded', `A request has at most ${MAX_MEMBERS} keys`);
  }
  members.spans.push(from.position);
}

/** The members that most requests of a connection start with, byte for byte the same each time. */
const OPENING_NAMES = ['mode', 'dir', 'object'];
const MAX_OPENING_BYTES = 256;
const MIN_OPENING_MEMBERS = 2;
const OPENINGS_KEPT = 8;

interface Opening {
  /** From the start of the line to the closing quote of the last of those members. */
  readonly bytes: Buffer;
  readonly view: DataView;
  readonly names: readonly string[];
  /** Counted from the start of the line. */
  readonly spans: readonly number[];
  readonly texts: readonly string[];
}

/** Splits one connection's requests. It remembers how the last few began, and does not parse that part again. */
export class RequestSplitter {
  readonly #openings: Opening[] = [];

  split(bytes: Buffer, start: number, end: number): Request {
    const opening = this.#openingOf(bytes, start, end);
    checkUtf8(bytes, start + (opening?.bytes.length ?? 0), end);
    const members = readMembers(opening, bytes, start, end);
    reader.expectEnd();
    return this.#requestOf(opening, bytes, members, start);
  }

  /** For the next item of a list that has been checked already. Leaves `list` after it. */
  splitItem(list: JsonReader): Request {
    const { bytes, position, end } = list;
    const opening = this.#openingOf(bytes, position, end);
    const members = readMembers(opening, bytes, position, end);
    list.position = reader.position;
    return this.#requestOf(opening, bytes, members, position);
  }

  #requestOf(opening: Opening | undefined, bytes: Buffer, members: Members, start: number): Request {
    const request = new Request(bytes, members, opening?.texts);
    if (opening === undefined) this.#remember(request, members, start);
    return request;
  }

  #openingOf(bytes: Buffer, start: number, end: number): Opening | undefined {
    const view = viewOf(bytes);
    for (let index = 0; index < this.#openings.length; index++) {
      const opening = this.#openings[index];
      const { length } = opening.bytes;
      if (length > end - start) continue;
      let same = 0;
      while (same + 4 <= length && view.getInt32(start + same, true) === opening.view.getInt32(same, true)) same += 4;
      if (length - same < 4 && sameBytes(bytes, start + same, opening.bytes, same, length - same)) return opening;
    }
    return undefined;
  }

  #remember(request: Request, { names, spans }: Members, start: number): void {
    // Only a string says by itself where it ends: the number 1 is also how 12 begins.
    const fits = (name: string): boolean => OPENING_NAMES.includes(name) && request.read(name)?.peek() === 'string';
    let count = 0;
    while (count < names.length && fits(names[count])) count++;
    if (count < MIN_OPENING_MEMBERS || spans[2 * count - 1] - start > MAX_OPENING_BYTES) return;
    const leading = names.slice(0, count);
    const bytes = Buffer.from(new Uint8Array(request.bytes.subarray(start, spans[2 * count - 1])).buffer);
    const texts = leading.map((name) => request.name(name) ?? '');
    const relative = spans.slice(0, 2 * count).map((position) => position - start);
    const opening = { bytes, view: new DataView(bytes.buffer), names: leading, spans: relative, texts };
    if (this.#openings.unshift(opening) > OPENINGS_KEPT) this.#openings.pop();
  }
}

/** Leaves `reader` after the object. */
function readMembers(opening: Opening | undefined, bytes: Buffer, start: number, end: number): Members {
  const members: Members = { names: [], spans: [] };
  reader.reset(bytes, start + (opening?.bytes.length ?? 0), end);
  for (let index = 0; opening !== undefined && index < opening.names.length; index++) {
    members.names.push(opening.names[index]);
    members.spans.push(start + opening.spans[2 * index], start + opening.spans[2 * index + 1]);
  }
  for (
    let more = opening === undefined ? reader.firstMember() : reader.nextMember();
    more;
    more = reader.nextMember()
  ) {
    beginMember(members, reader);
    reader.skip();
    members.spans.push(reader.position);
  }
  return members;
}

/** The same, in slices, for a line too large for the main thread. */
export const splitLargeRequest: Job<JsonSource, Members> = {
  name: 'splitLargeRequest',
  async run({ bytes, start, end }, pace) {
    const ownReader = new JsonReader().reset(asBuffer(bytes), start, end);
    checkUtf8(ownReader.bytes, start, end);
    const recordCommas: number[] = [];
    const members: Members = { names: [], spans: [], recordCommas };
    const known = new Request(ownReader.bytes, members);
    for (let more = ownReader.firstMember(); more; more = ownReader.nextMember()) {
      const isBulk = known.read('mode')?.peek() === 'string' && RECORD_MODES.includes(known.name('mode') ?? '');
      beginMember(members, ownReader);
      // These modes check every byte of their records as they encode them; to do so here too would double the work.
      const skims = isBulk && members.names.at(-1) === 'records' && ['array', 'object'].includes(ownReader.peek());
      while (!ownReader[skims ? 'skim' : 'skip'](ownReader.position + BYTES_PER_CHECK)) {
        if (skims) recordCommas.push(ownReader.position);
        if (pace.due()) await pace.pause();
      }
      members.spans.push(ownReader.position);
    }
    ownReader.expectEnd();
    return members;
  },
};

export function missing(message: string): ShardwellError {
  return new ShardwellError('missing_parameter', message);
}

export function badParameter(name: string, expected: string): ShardwellError {
  return new ShardwellError('invalid_request', `"${excerpt(name)}" must be ${expected}`);
}

/** `"a,b"` or `["a","b"]`. An empty list counts as left out. */
export function listOf(value: Json | undefined, name: string): string[] | undefined {
  if (value === undefined || value === '') return undefined;
  const items = Array.isArray(value) ? value.map(scalarText) : (scalarText(value)?.split(',') ?? [undefined]);
  if (!items.every((item) => item !== undefined)) throw badParameter(name, 'a list of strings');
  return items.length === 0 ? undefined : items;
}

/** Every getter takes `null` for a parameter that was left out. */
export class Request {
  constructor(
    readonly bytes: Buffer,
    private readonly members: Members,
    /** The texts of the first members, if they are known already. */
    private readonly texts: readonly string[] = NO_TEXTS,
  ) {}

  get names(): readonly string[] {
    return this.members.names;
  }

  get byteLength(): number {
    const { spans } = this.members;
    return spans.length === 0 ? 0 : spans[spans.length - 1] - spans[0];
  }

  get recordCommas(): readonly number[] {
    return this.members.recordCommas ?? [];
  }

  /** How many of the first names are just `mode`, `dir` and `object`. */
  get openingLength(): number {
    return this.texts.length;
  }

  /** A reader at the member's value, valid until the next call. */
  read(name: string): JsonReader | undefined {
    const index = this.#indexOf(name);
    if (index < 0) return undefined;
    reader.reset(this.bytes, this.members.spans[2 * index], this.members.spans[2 * index + 1]);
    return reader.peek() === 'null' ? undefined : reader;
  }

  has(name: string): boolean {
    return this.#indexOf(name) >= 0 && this.read(name) !== undefined;
  }

  source(name: string): JsonSource | undefined {
    return this.read(name) && { bytes: this.bytes, start: reader.position, end: reader.end };
  }

  json(name: string): Json | undefined {
    return this.read(name)?.readValue();
  }

  /** A reader that has just read the member's scalar. */
  scalar(name: string): JsonReader | undefined {
    const kind = this.read(name)?.readScalar();
    if (kind === 'object' || kind === 'array') throw badParameter(name, 'a string or a number');
    return kind === undefined ? undefined : reader;
  }

  text(name: string): string | undefined {
    return this.scalar(name)?.textAsString();
  }

  /** For text that many requests repeat, and that is no secret. An empty name counts as left out. */
  name(name: string): string | undefined {
    const index = this.#indexOf(name);
    if (index < 0) return undefined;
    return (index < this.texts.length ? this.texts[index] : this.scalar(name) && knownText(reader)) || undefined;
  }

  flag(name: string, fallback = false): boolean {
    const text = this.name(name);
    const flag = text === undefined ? fallback : FLAG_WORDS.get(text.toLowerCase());
    if (flag === undefined) throw badParameter(name, 'true or false');
    return flag;
  }

  integer(name: string): number | undefined {
    const text = this.name(name);
    if (text === undefined) return undefined;
    if (!/^[+-]?\d+(\.0*)?([eE]\+?\d+)?$/.test(text) || !Number.isFinite(Number(text))) {
      throw badParameter(name, 'a whole number');
    }
    return Math.min(Number(text), Number.MAX_SAFE_INTEGER);
  }

  list(name: string): string[] | undefined {
    return listOf(this.json(name), name);
  }

  #indexOf(name: string): number {
    return indexOfName(this.members.names, name);
  }
}
