/**
 * Inserts records within an open transaction, and traces every refusal to its line. No record replaces another.
 * A refusal aborts the transaction, so each piece has a savepoint. It is taken back, and sent again without the records
 * that the server named. It names none that it skipped or that broke a check or a foreign key: then the piece is sent
 * without its taken keys, or in halves.
 */

import { ShardwellError } from '../../base/errors.js';
import { keyTextOf } from '../../catalog/primary-key.js';
import type { Rejection } from '../../client/bulk-writer.js';
import { looksLikeError, ReplyError } from '../../client/messages.js';
import { rawMembers, rawText } from '../../client/raw-json.js';
import { parseCell } from '../../types/cells.js';
import type { Session } from '../shell/session.js';
import type { BadRows } from './bad-rows.js';
import { shown } from './rows/row.js';
import type { Table } from './table.js';

const COMMA = Buffer.from(',');
const SAVEPOINT = 'piece';
const TAKEN = 'is taken, by a stored row or an earlier line';
const SIZE_FAULTS = ['request_too_large', 'query_buffer_exceeded'];
const ROW_FAULTS = [
  'check_violation',
  'foreign_key_violation',
  'unique_violation',
  // A check can fail to be worked out.
  'division_by_zero',
  'invalid_value',
  'value_out_of_range',
  'type_mismatch',
];

export interface LineRecord {
  readonly line: number;
  readonly json: string;
}

/** Records with commas between them. */
export interface RecordRun {
  readonly count: number;
  readonly json: Buffer;
}

interface Spelled {
  readonly json: string | Buffer;
}

interface BulkReply {
  readonly inserted: number;
  readonly errors?: number;
  readonly rejected?: readonly Rejection[];
}

/** A list is of all the records that were refused. */
type Outcome = 'done' | 'skipped' | 'unlisted' | Rejection[];

export class PieceWriter {
  inserted = 0;
  /** Rows that refer to one of their own table which may be yet to come. */
  #orphans: (LineRecord & { readonly problem: string })[] = [];
  /** A piece of this size is cut without asking, since one a little larger was too much for the server. */
  #tooManyCharacters = Number.POSITIVE_INFINITY;

  constructor(
    private readonly session: Session,
    private readonly table: Table,
    private readonly badRows: BadRows,
    private readonly checkCancelled: () => void,
  ) {}

  async write(records: readonly LineRecord[], mayHoldTakenKeys = true): Promise<void> {
    this.checkCancelled();
    if (records.length === 0) return;
    if (records.length > 1 && sizeOf(records) >= this.#tooManyCharacters)
      return this.#writeHalves(records, mayHoldTakenKeys);
    const outcome = await this.#attempt(records);
    if (outcome === 'done') return;
    if (Array.isArray(outcome)) return this.#writeOthers(records, outcome, mayHoldTakenKeys);
    if (outcome === 'skipped' && mayHoldTakenKeys) return this.#writeFreeKeys(records);
    if (records.length > 1) return this.#writeHalves(records, mayHoldTakenKeys);
    const [record] = records;
    if (!(outcome instanceof ReplyError)) this.badRows.add(record.line, `its key ${TAKEN}`);
    else if (outcome.code === 'foreign_key_violation' && this.table.refersToItself) {
      this.#orphans.push({ ...record, problem: outcome.message });
    } else this.badRows.add(record.line, outcome.message);
  }

  /** Without a savepoint, so that several can be under way. After false, the transaction must be rolled back. */
  async writeWhole(records: readonly RecordRun[]): Promise<boolean> {
    const sent = records.reduce((total, { count }) => total + count, 0);
    // A record that replaces an earlier one is missing from the count, so the server need not look for each key first.
    const reply = await this.#insert(records, false);
    if (reply instanceof ReplyError || reply.inserted !== sent) return false;
    this.inserted += sent;
    return true;
  }

  /** Each round settles at least one more generation. */
  async finish(): Promise<void> {
    for (let before = -1; this.#orphans.length > 0 && before < this.inserted; ) {
      before = this.inserted;
      await this.write(this.#orphans.splice(0));
    }
    for (const { line, problem } of this.#orphans) this.badRows.add(line, problem);
  }

  /** Unless it is done, nothing of it stays. */
  async #attempt(records: readonly LineRecord[]): Promise<Outcome | ReplyError> {
    const { session } = this;
    const [, reply] = await Promise.all([
      session.ask({ mode: 'savepoint', name: SAVEPOINT }),
      this.#insert(records, true),
    ]);
    const outcome = reply instanceof ReplyError ? reply : outcomeOf(reply, records.length);
    await Promise.all([
      outcome !== 'done' && session.ask({ mode: 'rollback', to: SAVEPOINT }),
      session.ask({ mode: 'sql', sql: `RELEASE ${SAVEPOINT};` }),
    ]);
    if (outcome === 'done') this.inserted += records.length;
    return outcome;
  }

  async #insert(records: readonly Spelled[], sparesStored: boolean): Promise<BulkReply | ReplyError> {
    try {
      return { inserted: insertedIn(await this.#send(records, sparesStored)) };
    } catch (error) {
      if (!(error instanceof ReplyError) || error.code === undefined) throw error;
      if (error.code === 'some_records_dropped') return JSON.parse(error.body);
      if (!SIZE_FAULTS.includes(error.code) && !ROW_FAULTS.includes(error.code)) throw error;
      if (SIZE_FAULTS.includes(error.code) && records.length > 1) this.#tooManyCharacters = 0.9 * sizeOf(records);
      return error;
    }
  }

  async #send(records: readonly Spelled[], sparesStored: boolean): Promise<Buffer> {
    const connection = await this.session.connection();
    const request = connection.encode({
      dir: this.session.dir,
      mode: 'bulk-insert',
      object: this.table.name,
      if_not_exists: sparesStored,
      keep_versions: this.table.holdsDocuments || undefined,
    });
    const line = [Buffer.from(`${request.slice(0, -1)},"records":[`), ...listOf(records), Buffer.from(']}')];
    const parts: Buffer[] = [];
    await connection.stream(line, (part) => parts.push(part));
    return Buffer.concat(parts);
  }

  #writeOthers(
    records: readonly LineRecord[],
    rejected: readonly Rejection[],
    mayHoldTakenKeys: boolean,
  ): Promise<void> {
    for (const { index, error } of rejected) this.badRows.add(records[index].line, error);
    const refused = new Set(rejected.map(({ index }) => index));
    const others = records.filter((_, at) => !refused.has(at));
    return this.write(others, mayHoldTakenKeys);
  }

  async #writeHalves(records: readonly LineRecord[], mayHoldTakenKeys: boolean): Promise<void> {
    const middle = records.length >> 1;
    await this.write(records.slice(0, middle), mayHoldTakenKeys);
    await this.write(records.slice(middle), mayHoldTakenKeys);
  }

  /** A key's later records wait for the verdict on its first. */
  async #writeFreeKeys(records: readonly LineRecord[]): Promise<void> {
    const keys = records.map(({ json }) => this.#keyOf(json));
    const asked = { mode: 'not-exists', object: this.table.name, keys: keys.flatMap((key) => key || []) };
    const free = new Set(asked.keys.length === 0 ? [] : await this.session.ask<string[]>(asked));
    const [firsts, repeats, seen]: [LineRecord[], LineRecord[], Set<string>] = [[], [], new Set()];
    for (const [at, record] of records.entries()) {
      const key = keys[at];
      if (key && !free.has(key)) this.badRows.add(record.line, `the key ${shown(key)} ${TAKEN}`);
      else (key && seen.has(key) ? repeats : firsts).push(record);
      seen.add(key ?? '');
    }
    await this.write(firsts, false);
    await this.write(repeats);
  }

  /** Nothing, if the server is to make it, or will refuse it. */
  #keyOf(json: string): string | undefined {
    const record = rawMembers(Buffer.from(json));
    const [given, value] = [record.get('key'), record.get('value')];
    const key = given === undefined ? value && primaryKeyOf(this.table, rawMembers(value)) : rawText(given);
    return key !== undefined && Buffer.byteLength(key) <= this.table.maxKeyBytes ? key : undefined;
  }
}

/** With commas between them. All are texts, or all are bytes. */
function listOf(records: readonly Spelled[]): Buffer[] {
  const runs = records.flatMap(({ json }) => (typeof json === 'string' ? [] : [COMMA, json]));
  return runs.length > 0 ? runs.slice(1) : [Buffer.from(records.map(({ json }) => json).join())];
}

/** Throws an error reply. A reply also lists every key that the server made, which is not worth parsing. */
function insertedIn(reply: Buffer): number {
  if (looksLikeError(reply)) throw new ReplyError(reply.toString());
  const inserted = rawMembers(reply).get('inserted');
  if (inserted === undefined) throw new ShardwellError('invalid_json', 'The reply to bulk-insert has no count');
  return Number(rawText(inserted));
}

function sizeOf(records: readonly Spelled[]): number {
  return records.reduce((total, { json }) => total + json.length, 0);
}

/** Of two records with one key in a request, the server keeps the last and counts neither as skipped. */
function outcomeOf({ inserted, errors = 0, rejected = [] }: BulkReply, sent: number): Outcome {
  if (inserted + errors !== sent) return 'skipped';
  if (errors === 0) return 'done';
  return errors > rejected.length ? 'unlisted' : [...rejected];
}

function primaryKeyOf({ primaryKey, fields }: Table, members: ReadonlyMap<string, Buffer>): string | undefined {
  const keyFields = primaryKey.flatMap((name) => fields.find((field) => field.name === name) ?? []);
  try {
    const cells = keyFields.flatMap((field) => {
      const json = members.get(field.name);
      return json === undefined ? [] : parseCell(field, field.isUntyped ? json.toString() : rawText(json));
    });
    return cells.length > 0 && cells.length === keyFields.length ? keyTextOf(keyFields, cells) : undefined;
  } catch (error) {
    if (error instanceof ShardwellError) return undefined;
    throw error;
  }
}
