/**
 * A request line, checked to be one JSON object and split into its top-level members. A member is parsed only when
 * it is asked for. A repeated key is an error, so what was authorised is exactly what runs.
 */
import { isUtf8 } from 'node:buffer';
import type { Job } from '../engine/job.js';
import { asBuffer } from '../values/bytes.js';
import { excerpt, ShardwellError } from '../values/errors.js';
import { type Json, JsonReader, repeatedKey, scalarText } from '../values/json-reader.js';

const MAX_MEMBERS = 256;
const BYTES_PER_CHECK = 128 * 1024;
const FLAG_WORDS = new Map([
  ['true', true],
  ['1', true],
  ['false', false],
  ['0', false],
]);

export interface Members {
  readonly names: string[];
  /** Where each member's value starts and ends. */
  readonly spans: number[];
}

/** A JSON value somewhere in a buffer. */
export interface JsonSource {
  readonly bytes: Uint8Array;
  readonly start: number;
  readonly end: number;
}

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
  if (decoded.length === length) knownTexts[hash & (knownTexts.length - 1)] = decoded;
  return decoded;
}

export function checkUtf8(bytes: Buffer, start: number, end: number): void {
  let allBits = end - start > 1024 ? 0x80 : 0;
  if (allBits === 0) for (let at = start; at < end; at++) allBits |= bytes[at];
  if (allBits >= 0x80 && !isUtf8(bytes.subarray(start, end)))
    throw new ShardwellError('invalid_json', 'Invalid JSON: the text is not UTF-8');
}

function beginMember(members: Members, from: JsonReader): void {
  const name = knownText(from);
  if (members.names.includes(name)) throw repeatedKey(name);
  if (members.names.push(name) > MAX_MEMBERS)
    throw new ShardwellError('limit_exceeded', `A request has at most ${MAX_MEMBERS} keys`);
  members.spans.push(from.position);
}

export function splitRequest(bytes: Buffer, start: number, end: number): Members {
  checkUtf8(bytes, start, end);
  const members: Members = { names: [], spans: [] };
  reader.reset(bytes, start, end);
  for (let more = reader.firstMember(); more; more = reader.nextMember()) {
    beginMember(members, reader);
    reader.skip();
    members.spans.push(reader.position);
  }
  reader.expectEnd();
  return members;
}

/** The same, in slices, for a line too large for the main thread. */
export const splitLargeRequest: Job<JsonSource, Members> = {
  name: 'splitLargeRequest',
  async run({ bytes, start, end }, pace) {
    const ownReader = new JsonReader().reset(asBuffer(bytes), start, end);
    checkUtf8(ownReader.bytes, start, end);
    const members: Members = { names: [], spans: [] };
    for (let more = ownReader.firstMember(); more; more = ownReader.nextMember()) {
      beginMember(members, ownReader);
      while (!ownReader.skip(ownReader.position + BYTES_PER_CHECK)) if (pace.due()) await pace.pause();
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

/** Every getter takes `null` for a parameter that was left out. */
export class Request {
  constructor(
    readonly bytes: Buffer,
    private readonly members: Members,
  ) {}

  get names(): readonly string[] {
    return this.members.names;
  }

  /** A reader at the member's value, valid until the next call. */
  read(name: string): JsonReader | undefined {
    const index = this.members.names.indexOf(name);
    if (index < 0) return undefined;
    reader.reset(this.bytes, this.members.spans[2 * index], this.members.spans[2 * index + 1]);
    return reader.peek() === 'null' ? undefined : reader;
  }

  has(name: string): boolean {
    return this.read(name) !== undefined;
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
    return (this.scalar(name) && knownText(reader)) || undefined;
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
    if (!/^[+-]?\d+(\.0*)?([eE]\+?\d+)?$/.test(text) || !Number.isFinite(Number(text)))
      throw badParameter(name, 'a whole number');
    return Math.min(Number(text), Number.MAX_SAFE_INTEGER);
  }

  /** `"a,b"` or `["a","b"]`. An empty list counts as left out. */
  list(name: string): string[] | undefined {
    const value = this.json(name);
    if (value === undefined || value === '') return undefined;
    const items = Array.isArray(value) ? value.map(scalarText) : (scalarText(value)?.split(',') ?? [undefined]);
    if (!items.every((item) => item !== undefined)) throw badParameter(name, 'a list of strings');
    return items.length === 0 ? undefined : items;
  }
}
