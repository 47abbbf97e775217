/**
 * Sends any number of records or keys as bulk requests that the server can take, and adds up the replies.
 * Invariant: one piece is under way at a time, and the server commits a piece whole or not at all. So the first
 * `settled` items are done, the next `unconfirmed` are in doubt, and no later one has been sent.
 */
import type { Connection } from './connection.js';
import { RawJson, ReplyError } from './messages.js';

const PIECE_BYTES = 8 * 2 ** 20;
const MAX_LISTED_REJECTIONS = 100;

export interface BulkTarget {
  readonly mode: 'bulk-insert' | 'bulk-delete';
  readonly dir: string;
  readonly object: string;
  readonly keep_versions?: boolean;
}

export interface Rejection {
  readonly index: number;
  readonly key: string | null;
  readonly error: string;
}

interface PieceReply {
  readonly inserted?: number;
  readonly deleted?: number;
  readonly skipped?: number;
  readonly errors?: number;
  readonly rejected?: readonly Rejection[];
}

export class BulkWriter {
  settled = 0;
  unconfirmed = 0;
  readonly totals = { inserted: 0, deleted: 0, skipped: 0, errors: 0 };
  /** The first of the records that were dropped, with no gap; indexes count from the first item added. */
  readonly rejected: Rejection[] = [];
  #pieceBytes = PIECE_BYTES;
  #waiting: string[] = [];
  #waitingBytes = 0;

  /** Each item is JSON text: an element of an array, or, if `keyed`, a member of an object. */
  constructor(
    private readonly connection: Connection,
    private readonly target: BulkTarget,
    private readonly keyed = false,
  ) {}

  async add(items: readonly string[]): Promise<void> {
    for (const item of items) {
      this.#waiting.push(item);
      this.#waitingBytes += sizeOf(item);
    }
    while (this.#waitingBytes > this.#pieceBytes) {
      await this.#sendPiece();
    }
  }

  /** Even no items make a request, which finds out whether the object exists. */
  async finish(): Promise<void> {
    if (this.settled === 0) {
      await this.#sendPiece();
    }
    while (this.#waiting.length > 0) {
      await this.#sendPiece();
    }
  }

  /** What the server would have answered to one request holding everything. */
  get reply(): string {
    const { inserted, deleted, skipped, errors } = this.totals;
    if (this.target.mode === 'bulk-delete') {
      return JSON.stringify({ deleted });
    }
    if (errors === 0) {
      return JSON.stringify({ inserted, skipped: skipped || undefined });
    }
    const code = 'some_records_dropped';
    return JSON.stringify({ inserted, skipped, errors, error: code, code, rejected: this.rejected });
  }

  async #sendPiece(): Promise<void> {
    let count = 0;
    let bytes = 0;
    for (const item of this.#waiting) {
      const size = sizeOf(item);
      if (count > 0 && bytes + size > this.#pieceBytes) {
        break;
      }
      bytes += size;
      count++;
    }
    this.unconfirmed = count;
    const reply = await this.#request(this.#waiting.slice(0, count), bytes);
    this.unconfirmed = 0;
    if (reply === undefined) {
      return;
    }
    this.#tally(reply);
    this.settled += count;
    this.#waiting.splice(0, count);
    this.#waitingBytes -= bytes;
  }

  /** Nothing, if the piece was too large and is to be cut smaller. */
  async #request(items: readonly string[], bytes: number): Promise<PieceReply | undefined> {
    const inserting = this.target.mode === 'bulk-insert';
    const list = new RawJson(this.keyed ? `{${items.join(',')}}` : `[${items.join(',')}]`);
    try {
      return await this.connection.ask<PieceReply>({ ...this.target, [inserting ? 'records' : 'keys']: list });
    } catch (error) {
      if (!(error instanceof ReplyError)) {
        throw error;
      }
      if (error.message === 'some_records_dropped') {
        return JSON.parse(error.body);
      }
      // A write that met a failing disk or worker may still be there after recovery.
      if (error.code !== 'write_failed' && error.code !== 'unavailable') {
        this.unconfirmed = 0;
      }
      const smaller = this.#smallerPiece(error, bytes);
      if (smaller === undefined) {
        throw this.#renumbered(error);
      }
      if (items.length > 1) {
        this.#pieceBytes = smaller;
        return undefined;
      }
      if (!inserting || items.length === 0) {
        throw error;
      }
      const { keyOfRecord } = await import('./raw-json.js');
      return { errors: 1, rejected: [{ index: 0, key: keyOfRecord(items[0], this.keyed), error: error.message }] };
    }
  }

  /** The bytes to try next, if it was the size of the piece that the server refused. */
  #smallerPiece({ message, code }: ReplyError, bytes: number): number | undefined {
    const limit = /^Request too large \(max (\d+) bytes\)/.exec(message)?.[1];
    if (limit === undefined) {
      return code === 'query_buffer_exceeded' ? bytes >> 1 : undefined;
    }
    const room = Number(limit) - Buffer.byteLength(this.connection.encode({ ...this.target, records: '' }));
    return room < bytes ? Math.max(room, 0) : bytes >> 1;
  }

  /** The server counts from the start of the piece. */
  #renumbered(error: ReplyError): ReplyError {
    return new ReplyError(error.body.replace(/(?<= \(record )\d+/, (index) => String(this.settled + Number(index))));
  }

  #tally(reply: PieceReply): void {
    for (const name of ['inserted', 'deleted', 'skipped', 'errors'] as const) {
      this.totals[name] += reply[name] ?? 0;
    }
    for (const rejection of reply.rejected?.slice(0, MAX_LISTED_REJECTIONS - this.rejected.length) ?? []) {
      this.rejected.push({ ...rejection, index: this.settled + rejection.index });
    }
  }
}

/** With its comma. */
function sizeOf(item: string): number {
  return Buffer.byteLength(item) + 1;
}
