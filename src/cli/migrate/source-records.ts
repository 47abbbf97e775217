/**
 * Reads an object's records from a server whose replies may be broken. shard-db cuts long text short, and prints
 * `nan` bare, and either spoils the JSON of the whole reply, cursor included. Keys and values stay the bytes that it
 * sent: it does not decode escapes, so only its own spelling of a key finds the record.
 */

import { excerpt, ShardwellError } from '../../base/errors.js';
import type { Connection } from '../../client/connection.js';
import { looksLikeError, type Parameters, RawJson, ReplyError } from '../../client/messages.js';
import { rawItems, rawMembers, rawText } from '../../client/raw-json.js';

const FETCH_PAGE = 2000;
/** Large, because the server passes over `offset` keys to reach each page. */
const KEYS_PAGE = 50_000;
const GET_PAGE = 256;

export interface SourceRecord {
  readonly key: Buffer;
  readonly fields: ReadonlyMap<string, Buffer>;
  readonly jsonNulls?: Buffer | undefined;
}

export interface RecordSink {
  take(records: readonly SourceRecord[]): Promise<void>;
  /** `what` is a key in quotes, or says which record it is. */
  lose(what: string, reason: string): void;
}

export class SourceRecords {
  constructor(
    private readonly connection: Connection,
    private readonly place: Parameters,
    private readonly sink: RecordSink,
    /** Only a Shardwell has json fields. */
    private readonly hasJson: boolean,
  ) {}

  /** The quick way. Returns false at the first page that it cannot get past. */
  async readByCursor(): Promise<boolean> {
    for (let cursor: string | undefined; cursor !== 'null'; ) {
      const from = cursor === undefined ? undefined : new RawJson(cursor);
      const page = await this.#read(
        { mode: 'fetch', limit: FETCH_PAGE, cursor: from, json_nulls: this.hasJson || undefined },
        parsePage,
      );
      if (page instanceof Error || page.cursor === cursor) {
        return false;
      }
      await this.sink.take(page.records);
      cursor = page.cursor;
    }
    return true;
  }

  /** The sure way: whatever cannot be read is halved until the one record at fault can be named. */
  async readByKeys(): Promise<void> {
    for (let offset = 0; (await this.#readKeys(offset, KEYS_PAGE)) === KEYS_PAGE; ) {
      offset += KEYS_PAGE;
    }
  }

  /** Returns how many keys the range holds. */
  async #readKeys(offset: number, limit: number): Promise<number> {
    const keys = await this.#read({ mode: 'keys', offset, limit }, rawItems);
    if (keys instanceof ReplyError) {
      throw keys;
    }
    if (!(keys instanceof Error)) {
      for (let at = 0; at < keys.length; at += GET_PAGE) {
        await this.#readRecords(keys.slice(at, at + GET_PAGE));
      }
      return keys.length;
    }
    if (limit === 1) {
      this.sink.lose(`at position ${offset}`, `its key arrives unreadable, as ${keys.hint}`);
      return 1;
    }
    // A server that garbles even an empty list would be halved for ever.
    const beyond = await this.#read({ mode: 'keys', offset: 2 ** 31 - 2, limit: 1 }, rawItems);
    if (beyond instanceof Error) {
      throw beyond;
    }
    const half = limit >> 1;
    const count = await this.#readKeys(offset, half);
    return count < half ? count : count + (await this.#readKeys(offset + half, limit - half));
  }

  async #readRecords(keys: readonly Buffer[]): Promise<void> {
    const found = await this.#lookUp(keys);
    if (found instanceof Error) {
      const reason = found instanceof ReplyError ? `the source says: ${found.message}` : 'it arrives as invalid JSON';
      if (keys.length === 1) {
        return this.sink.lose(JSON.stringify(rawText(keys[0])), reason);
      }
      await this.#readRecords(keys.slice(0, keys.length >> 1));
      return this.#readRecords(keys.slice(keys.length >> 1));
    }
    const records: SourceRecord[] = [];
    for (const key of keys) {
      const record = found.get(rawText(key));
      if (record !== undefined) {
        records.push({ ...record, key });
      } else {
        this.sink.lose(JSON.stringify(rawText(key)), 'the source lists its key, but does not return it');
      }
    }
    await this.sink.take(records);
  }

  /** `get` does not tell JSON's null from NULL. */
  #lookUp(keys: readonly Buffer[]): Promise<Map<string, Omit<SourceRecord, 'key'>> | Error> {
    const list = `[${keys.join(',')}]`;
    if (!this.hasJson) return this.#read({ mode: 'get', keys: new RawJson(list) }, parseRecordsByKey);
    const criteria = new RawJson(`{"field":"key","op":"in","value":${list}}`);
    const byKey = (body: Buffer): Map<string, SourceRecord> =>
      new Map(parsePage(body).records.map((record) => [rawText(record.key), record]));
    return this.#read({ mode: 'fetch', criteria, limit: keys.length, json_nulls: true }, byKey);
  }

  /** A refusal or an unreadable reply is returned, the latter with its start as the hint. A lost connection throws. */
  async #read<Result>(
    request: Parameters,
    parse: (body: Buffer) => Result,
  ): Promise<Result | ReplyError | ShardwellError> {
    const body = await this.connection.send({ ...request, ...this.place });
    if (looksLikeError(body)) {
      return new ReplyError(body.toString());
    }
    try {
      return parse(body);
    } catch (error) {
      if (!(error instanceof ShardwellError)) {
        throw error;
      }
      const start = excerpt(body.toString('utf8', 0, 256).trim());
      return new ShardwellError('invalid_json', `The source's reply to ${request.mode} is not valid JSON`, start);
    }
  }
}

function member(members: ReadonlyMap<string, Buffer>, name: string): Buffer {
  const value = members.get(name);
  if (value === undefined) {
    throw new ShardwellError('invalid_json', `"${name}" is missing`);
  }
  return value;
}

function parsePage(body: Buffer): { records: SourceRecord[]; cursor: string } {
  const page = rawMembers(body);
  const records = rawItems(member(page, 'results'))
    .map(rawMembers)
    .map((pair) => ({
      key: member(pair, 'key'),
      fields: rawMembers(member(pair, 'value')),
      jsonNulls: pair.get('json_nulls'),
    }));
  return { records, cursor: member(page, 'cursor').toString() };
}

function parseRecordsByKey(body: Buffer): Map<string, Omit<SourceRecord, 'key'>> {
  const present = [...rawMembers(body)].filter(([, value]) => value.toString('latin1', 0, 4) !== 'null');
  return new Map(present.map(([key, value]) => [key, { fields: rawMembers(value) }]));
}
