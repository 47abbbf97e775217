/**
 * A run of inserts or of updates. Each is still a commit of its own, but those of one step share one wait for their
 * replies.
 */

import type { ShardwellError } from '../../../base/errors.js';
import { JsonReader } from '../../../base/json/json-reader.js';
import { Fills } from '../../../engine/commit/fills.js';
import { Operation } from '../../../engine/commit/mutation.js';
import { failureOf, type SingleWrite } from '../../../engine/commit/single-batch.js';
import { MAX_INLINE_JOB_BYTES } from '../../../engine/engine.js';
import type { Table } from '../../../engine/tables/table.js';
import type { RowBuilder } from '../../../types/row.js';
import { TYPES } from '../../../types/types.js';
import type { Call } from '../call.js';
import type { Dispatcher } from '../dispatcher.js';
import { INSERT, replacingIn, UPDATE, WriteReply } from '../modes/single-writes.js';
import { knownCondition } from '../parameters/conditions.js';
import { KeyFields } from '../parameters/key-fields.js';
import { RecordEncoder } from '../records/record-encoder.js';
import { errorCodeOf, type Reply } from '../reply.js';
import { checkUtf8 } from '../request.js';
import {
  type Beginning,
  beginRun,
  type FirstLine,
  isRateLimited,
  NEWLINE,
  plainKeyAt,
  type Run,
  type RunClient,
  Stretch,
  type Unread,
} from './runs.js';

const WRITES_PER_STEP = 64;

const reader = new JsonReader();

/** A line is `head key beforeValue value tail`, or `head key beforeValue value beforeCondition condition tail`. */
interface Pattern {
  readonly head: Stretch;
  readonly beforeValue: Stretch;
  readonly beforeCondition: Stretch | undefined;
  readonly tail: Stretch;
  /** What a line has beyond the bytes that its request counts for. */
  readonly uncountedBytes: number;
}

function patternOf({ request, start, end }: FirstLine, { head, keyEnd }: Beginning): Pattern | undefined {
  const { bytes } = request;
  const [value, condition] = [request.source('value'), request.source('if')];
  if (value === undefined || value.start < keyEnd || (condition?.start ?? end) < value.end) return undefined;
  return {
    head,
    beforeValue: new Stretch(bytes, keyEnd, value.start),
    beforeCondition: condition && new Stretch(bytes, value.end, condition.start),
    tail: new Stretch(bytes, (condition ?? value).end, end),
    uncountedBytes: end - start - request.byteLength,
  };
}

export class WriteRun implements Run {
  readonly #table: Table;
  readonly #encoder: RecordEncoder;
  readonly #inserts: boolean;
  readonly #operation: Operation;
  readonly #mayNest: boolean;

  /** For an insert or an update that has not failed yet. */
  static after(first: FirstLine, unread: Unread, client: RunClient, dispatcher: Dispatcher): WriteRun | undefined {
    const beginning = beginRun(first, unread, client, dispatcher, ['value', 'if']);
    if (beginning === undefined) return undefined;
    const { call } = beginning;
    // A refusal can be put off.
    if (!call.access.allows(call, 'rw', call) || isRateLimited(call) || !takesPlainWrites(call)) return undefined;
    const pattern = patternOf(first, beginning);
    return pattern && new WriteRun(call, client, dispatcher, pattern);
  }

  private constructor(
    private readonly call: Call,
    private readonly client: RunClient,
    private readonly dispatcher: Dispatcher,
    private readonly pattern: Pattern,
  ) {
    this.#table = call.table;
    this.#encoder = RecordEncoder.of(this.#table.schema);
    this.#inserts = call.request.name('mode') === 'insert';
    this.#operation = this.#inserts ? replacingIn(this.#table) : Operation.update;
    this.#mayNest = this.#table.schema.fields.some(({ type }) => TYPES[type].family === 'json');
  }

  step(unread: Unread): boolean {
    const { activity } = this.call.services;
    const traffic = activity.trafficOf(this.call.dir);
    if (!traffic.hasRoomFor(WRITES_PER_STEP)) return false;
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
      for (const reply of replies)
        activity.record(this.#inserts ? 'insert' : 'update', startMs, errorCodeOf(reply), this.call);
      return replies;
    });
    this.client.answerLater(count, bytes, this.#mostReplyBytes, ended);
    return count === WRITES_PER_STEP;
  }

  /** A condition that is not met shows the record. */
  get #mostReplyBytes(): number {
    return this.pattern.beforeCondition === undefined ? 0 : this.#table.schema.layout.maxBytes;
  }

  /** Returns where the first line that it has not taken starts. */
  #submitSome({ bytes, position, maxLineBytes }: Unread, outcomes: Outcomes): number {
    const longest = Math.min(maxLineBytes, MAX_INLINE_JOB_BYTES);
    let start = position;
    try {
      while (outcomes.results.length < WRITES_PER_STEP) {
        const end = bytes.indexOf(NEWLINE, start);
        const write = end < 0 || end - start > longest ? undefined : this.#writeOf(bytes, start, end);
        if (write === undefined || this.#table.data.isLockedFor(this.client.session, write)) break;
        const result = new WriteReply(write.key, this.#inserts ? INSERT : UPDATE);
        this.#table.data.submit(this.client.session, write, result, outcomes.onSettled);
        outcomes.results.push(result);
        start = end + 1;
      }
    } catch {
      // Nothing of that line has been written, and the general way meets the same fault.
    }
    return start;
  }

  #writeOf(bytes: Buffer, start: number, end: number): SingleWrite | undefined {
    const { head, beforeValue, beforeCondition, tail } = this.pattern;
    const { definition, schema } = this.#table;
    const key = head.isAt(bytes, start) ? plainKeyAt(bytes, start + head.length, definition.maxKeyBytes) : undefined;
    const tailStart = end - tail.length;
    if (key === undefined || key.end + beforeValue.length >= tailStart) return undefined;
    if (!beforeValue.isAt(bytes, key.end) || !tail.isAt(bytes, tailStart)) return undefined;
    const row = this.#readRow(bytes, key.end + beforeValue.length, tailStart);
    const condition = beforeCondition?.isAt(bytes, reader.position)
      ? knownCondition(schema, bytes, reader.position + beforeCondition.length, tailStart)
      : undefined;
    if (beforeCondition === undefined ? reader.position !== tailStart : condition === undefined) return undefined;
    return { operation: this.#operation, key, row, condition, dryRun: false, returnsRecord: false };
  }

  /** Leaves `reader` after the value. */
  #readRow(bytes: Buffer, start: number, limit: number): RowBuilder {
    checkUtf8(bytes, start, limit);
    // The limit on nesting counts from the record, and the encoder's from each field.
    if (this.#mayNest) reader.reset(bytes, start, limit).skip();
    reader.reset(bytes, start, limit);
    const fills = new Fills(this.call.engine.host, this.#table.data.sequences);
    return this.#inserts ? this.#encoder.readRecord(reader, fills) : this.#encoder.readPatch(reader, fills);
  }
}

function takesPlainWrites(call: Call): boolean {
  const { table, catalog } = call;
  const { schema, uniques } = table;
  const drawsSequences = schema.fields.some(({ fill }) => fill?.kind === 'sequence');
  return (
    call.mayWriteTo(table) &&
    uniques.length === 0 &&
    !drawsSequences &&
    !catalog.isConstrained(table) &&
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
