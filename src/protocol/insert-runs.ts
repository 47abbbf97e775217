/** A run of inserts. Each is still a commit of its own, but those of one step share one wait for their replies. */

import { MAX_INLINE_JOB_BYTES } from '../engine/engine.js';
import { Fills } from '../engine/fills.js';
import type { Operation } from '../engine/mutation.js';
import { isConstrained } from '../engine/references.js';
import { failureOf, type SingleWrite } from '../engine/single-batch.js';
import type { Table } from '../engine/table.js';
import type { ShardwellError } from '../values/errors.js';
import { JsonReader } from '../values/json-reader.js';
import type { RowBuilder } from '../values/row.js';
import { TYPES } from '../values/types.js';
import type { Call } from './call.js';
import type { Dispatcher } from './dispatcher.js';
import { KeyFields } from './key-fields.js';
import { INSERT, replacingIn, WriteReply } from './modes/single-writes.js';
import { RecordEncoder } from './record-encoder.js';
import { errorCodeOf, type Reply } from './reply.js';
import { checkUtf8 } from './request.js';
import {
  beginRun,
  type FirstLine,
  isRationed,
  NEWLINE,
  plainKeyAt,
  type Run,
  type RunClient,
  Stretch,
  type Unread,
} from './runs.js';

const INSERTS_PER_STEP = 64;

const reader = new JsonReader();

/** What stands before the key, between it and the value, and after that. */
interface Pattern {
  readonly head: Stretch;
  readonly middle: Stretch;
  readonly tail: Stretch;
  /** What a line has beyond the bytes that its request counts for. */
  readonly uncountedBytes: number;
}

export class InsertRun implements Run {
  readonly #table: Table;
  readonly #encoder: RecordEncoder;
  readonly #operation: Operation;
  readonly #mayNest: boolean;

  static after(first: FirstLine, unread: Unread, client: RunClient, dispatcher: Dispatcher): InsertRun | undefined {
    const { request, start, end } = first;
    const beginning = beginRun(first, unread, client, dispatcher, 'value');
    const value = request.source('value');
    if (beginning === undefined || value === undefined || value.start < beginning.keyEnd) return undefined;
    const { call, head, keyEnd } = beginning;
    // The first may yet be refused.
    if (!call.access.allows(call, 'rw', call) || isRationed(call) || !takesPlainWrites(call)) return undefined;
    const [middle, tail] = [
      new Stretch(request.bytes, keyEnd, value.start),
      new Stretch(request.bytes, value.end, end),
    ];
    return new InsertRun(call, client, dispatcher, {
      head,
      middle,
      tail,
      uncountedBytes: end - start - request.byteLength,
    });
  }

  private constructor(
    private readonly call: Call,
    private readonly client: RunClient,
    private readonly dispatcher: Dispatcher,
    private readonly pattern: Pattern,
  ) {
    this.#table = call.table;
    this.#encoder = RecordEncoder.of(this.#table.schema);
    this.#operation = replacingIn(this.#table);
    this.#mayNest = this.#table.schema.fields.some(({ type }) => TYPES[type].family === 'json');
  }

  step(unread: Unread): boolean {
    const { activity } = this.call.services;
    const traffic = activity.trafficOf(this.call.dir);
    if (!traffic.hasRoomFor(INSERTS_PER_STEP)) return false;
    const startMs = activity.clock.elapsed();
    const outcomes = new Outcomes(this.dispatcher);
    const end = this.#submitSome(unread, outcomes);
    const count = outcomes.results.length;
    if (count === 0) return false;
    const bytes = end - unread.position;
    traffic.add(count, bytes - count * (this.pattern.uncountedBytes + 1));
    unread.skipTo(end);
    activity.countRunning(count, true, traffic, false);
    const ended = outcomes.replies.then((replies) => {
      activity.countRunning(-count, true, traffic, false);
      for (const reply of replies) activity.record('insert', startMs, errorCodeOf(reply), this.call);
      return replies;
    });
    this.client.answerLater(count, bytes, ended);
    return count === INSERTS_PER_STEP;
  }

  /** Returns where the first line that it has not taken starts. */
  #submitSome({ bytes, position, maxLineBytes }: Unread, outcomes: Outcomes): number {
    const longest = Math.min(maxLineBytes, MAX_INLINE_JOB_BYTES);
    let start = position;
    try {
      while (outcomes.results.length < INSERTS_PER_STEP) {
        const end = bytes.indexOf(NEWLINE, start);
        const write = end < 0 || end - start > longest ? undefined : this.#writeOf(bytes, start, end);
        if (write === undefined) break;
        const result = new WriteReply(write.key, INSERT);
        this.#table.submit(this.client.session, write, result, outcomes.onSettled);
        outcomes.results.push(result);
        start = end + 1;
      }
    } catch {
      // Nothing of that line has been written, and the general way meets the same fault.
    }
    return start;
  }

  #writeOf(bytes: Buffer, start: number, end: number): SingleWrite | undefined {
    const { head, middle, tail } = this.pattern;
    const key = head.isAt(bytes, start)
      ? plainKeyAt(bytes, start + head.length, this.#table.definition.maxKeyBytes)
      : undefined;
    const valueEnd = end - tail.length;
    if (key === undefined || key.end + middle.length >= valueEnd) return undefined;
    if (!middle.isAt(bytes, key.end) || !tail.isAt(bytes, valueEnd)) return undefined;
    const row = this.#rowOf(bytes, key.end + middle.length, valueEnd);
    return row && { operation: this.#operation, key, row, condition: undefined, dryRun: false, returnsRecord: false };
  }

  #rowOf(bytes: Buffer, start: number, end: number): RowBuilder | undefined {
    const table = this.#table;
    checkUtf8(bytes, start, end);
    // The limit on nesting counts from the record, and the encoder's from each field.
    if (this.#mayNest) reader.reset(bytes, start, end).skip();
    const row = this.#encoder.readRecord(
      reader.reset(bytes, start, end),
      new Fills(this.call.engine.host, table.sequences),
    );
    return reader.position === end ? row : undefined;
  }
}

function takesPlainWrites({ tenant, table, tenantGate }: Call): boolean {
  const { schema, gate, uniques } = table;
  const isOpen = gate === undefined && tenantGate === undefined;
  const drawsSequences = schema.fields.some(({ fill }) => fill?.kind === 'sequence');
  return (
    isOpen &&
    uniques.length === 0 &&
    !drawsSequences &&
    !isConstrained(tenant, table) &&
    KeyFields.of(schema) === undefined
  );
}

/** The writes of one step. A tenant's commits settle in order. */
class Outcomes {
  readonly results: WriteReply[] = [];
  readonly replies: Promise<Reply[]>;
  readonly #settled: Reply[] = [];
  #resolve: (replies: Reply[]) => void = () => {};

  constructor(private readonly dispatcher: Dispatcher) {
    this.replies = new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  readonly onSettled = (refusal?: ShardwellError): void => {
    const result = this.results[this.#settled.length];
    const error = refusal ?? failureOf(result);
    this.#settled.push(error === undefined ? result : this.dispatcher.replyToError(error));
    if (this.#settled.length === this.results.length) this.#resolve(this.#settled);
  };
}
