/** batch: record requests on any objects of one tenant, which take effect together or not at all. */

import { ByteWriter, Words } from '../../../base/bytes.js';
import { type ErrorCode, ShardwellError, withDetails } from '../../../base/errors.js';
import { writeScaled } from '../../../base/numbers.js';
import { BatchDraft, type BatchOutcome } from '../../../engine/commit/batch-group.js';
import { failureOf, type WriteResult } from '../../../engine/commit/single-batch.js';
import { MAX_INLINE_JOB_BYTES } from '../../../engine/engine.js';
import { unwrap } from '../../../engine/snapshots.js';
import { atomically } from '../../../engine/transactions/atomically.js';
import type { Transaction } from '../../../engine/transactions/transaction.js';
import { Budget } from '../../../exec/budget.js';
import { admitOp, clientOfOps, findOps, isSingleWrite, splitOp, splitSingleWrites } from '../batch-ops.js';
import type { Call, Mode } from '../call.js';
import { isConstrainedWrite, runWrite } from '../constrained-writes.js';
import { ErrorReply, errorCodeOf, type Printable, type Reply, writeReply } from '../reply.js';
import { type JsonSource, missing, type Request } from '../request.js';

/** So many single writes of a transaction are on their way at once. */
const MAX_WRITES_IN_FLIGHT = 256;

const COMMITTED = new Words('{"status":"committed","commit":');
const RESULTS = new Words(',"results":[');

const scratch = new ByteWriter();

/** An op whose reply is an error, such as a condition that is not met. */
class OpRefused extends Error {
  readonly reply: ErrorReply;

  constructor(code: ErrorCode, reply: Reply, op: number) {
    super(code);
    this.reply = withOp(code, reply, op);
  }
}

function withOp(code: ErrorCode, reply: Reply, op: number): ErrorReply {
  writeReply(scratch.clear(), reply);
  return new ErrorReply(code, `${scratch.bytes.toString('utf8', 0, scratch.length - 1)},"op":${op}}`);
}

function batch(call: Call): Promise<Reply> {
  const source = call.request.source('ops');
  if (call.dir === '' || source === undefined) throw missing('Missing dir or ops');
  const gate = call.tenantGate;
  if (gate !== undefined) {
    return call.inOrder(
      () => gate,
      async () => batch(call),
    );
  }
  const isSmall = call.transaction === undefined && source.end - source.start <= MAX_INLINE_JOB_BYTES;
  const writes = isSmall ? splitSingleWrites(call, source) : undefined;
  const simple = writes && submitIfSimple(call, writes);
  return (
    simple ??
    call.inOrder(
      () => runAsTransaction(call, source),
      async (reply) => reply,
    )
  );
}

/** Single writes that no unique index or lock bears on need no transaction, and cannot lose to one. */
function submitIfSimple(call: Call, requests: readonly Request[]): Promise<Reply> | undefined {
  const client = clientOfOps(call.client);
  const enclosing = { call, draft: new BatchDraft<WriteResult & Printable>(call.tenant, call.session) };
  const ops: ReturnType<typeof admitOp>[] = [];
  let op = 0;
  try {
    for (; op < requests.length; op++) {
      ops.push(admitOp(requests[op], client, enclosing));
      if (isConstrainedWrite(ops[op].call)) return undefined;
      // Found out now, before any sequence has been drawn from.
      if (ops[op].mode.name === 'insert' && ops[op].call.table.uniques.length > 0) return undefined;
    }
    for (op = 0; op < ops.length; op++) void ops[op].mode.run(ops[op].call);
  } catch (error) {
    throw withDetails(error, { op });
  }
  return enclosing.draft.isSimple && ops.length > 0 ? enclosing.draft.submit().then(replyTo) : undefined;
}

function replyTo({ commit, results, failed }: BatchOutcome<WriteResult & Printable>): Reply {
  if (failed === undefined) return new Committed(commit, results);
  const failure = failureOf(results[failed]);
  if (failure !== undefined) throw withDetails(failure, { op: failed });
  return withOp(results[failed].code ?? 'internal_error', results[failed], failed);
}

class Committed implements Printable {
  readonly code = undefined;

  constructor(
    private readonly commit: number,
    private readonly results: readonly Printable[],
  ) {}

  print(out: ByteWriter): void {
    out.words(COMMITTED);
    writeScaled(out, this.commit, 0);
    out.words(RESULTS);
    for (let place = 0; place < this.results.length; place++) {
      if (place > 0) out.latin1(',');
      this.results[place].print(out);
    }
    out.latin1(']}');
  }
}

async function runAsTransaction(call: Call, source: JsonSource): Promise<Reply> {
  const { transaction, tenant } = call;
  const spans = await call.runJob(findOps, source, source.end - source.start);
  const replyOf = (head: string, results: Buffer): Buffer =>
    Buffer.concat([Buffer.from(`{${head},"results":[`), results, Buffer.from(']}')]);
  try {
    if (transaction !== undefined) return replyOf('"status":"staged"', await runWithin(call, spans, transaction));
    const { commit, result } = await atomically(tenant, call, (own) => new OpRun(call, own).run(spans));
    return replyOf(`"status":"committed","commit":${commit}`, result);
  } catch (error) {
    if (error instanceof OpRefused) return error.reply;
    throw error;
  }
}

async function runWithin(call: Call, spans: Float64Array, transaction: Transaction): Promise<Buffer> {
  const mark = await transaction.mark();
  try {
    return await new OpRun(call, transaction).run(spans);
  } catch (error) {
    if (transaction.failure === undefined) await transaction.undoAfter(mark);
    throw error;
  }
}

/** Runs a batch's ops in a transaction, and gathers their replies. */
class OpRun {
  readonly #results = new ByteWriter();
  readonly #budget: Budget;
  readonly #deadlineMs: number;
  #inFlight: Promise<Reply>[] = [];
  #ended = 0;

  constructor(
    private readonly call: Call,
    private readonly transaction: Transaction,
  ) {
    const { options, host } = call.engine;
    this.#budget = new Budget(options.queryBufferBytes);
    this.#deadlineMs = host.clock.elapsed() + (call.timeoutMs || Number.POSITIVE_INFINITY);
  }

  async run(spans: Float64Array): Promise<Buffer> {
    const { call, transaction } = this;
    const client = clientOfOps(call.client);
    for (let at = 0; at < spans.length; at += 2) {
      const [split] = await Promise.allSettled([splitOp(call, spans[at], spans[at + 1])]);
      let overlaps = false;
      const start = async (): Promise<Reply> => {
        const op = admitOp(unwrap(split), client, { call, transaction });
        if (op.mode.permission === 'r') return op.mode.run(op.call);
        overlaps = isSingleWrite(op.call.request) && op.call.mayWriteTo(op.call.table) && !isConstrainedWrite(op.call);
        return runWrite(op.call, op.mode);
      };
      const reply = start();
      // It is looked at in its turn.
      reply.catch(() => {});
      if (this.#inFlight.push(reply) === MAX_WRITES_IN_FLIGHT || !overlaps) await this.#collect();
    }
    await this.#collect();
    return this.#results.view();
  }

  async #collect(): Promise<void> {
    const outcomes = await Promise.allSettled(this.#inFlight.splice(0));
    for (const outcome of outcomes) {
      const op = this.#ended++;
      if (outcome.status === 'rejected') throw withDetails(outcome.reason, { op });
      const code = errorCodeOf(outcome.value);
      if (code !== undefined) throw new OpRefused(code, outcome.value, op);
      const before = this.#results.length;
      if (op > 0) this.#results.latin1(',');
      writeReply(this.#results, outcome.value);
      this.#budget.spend(this.#results.length - before);
    }
    if (this.call.engine.host.clock.elapsed() > this.#deadlineMs) {
      throw new ShardwellError('query_timeout', 'query_timeout');
    }
  }
}

export const BATCH_MODE: Mode = {
  name: 'batch',
  permission: 'r',
  scope: 'any part',
  turn: 'point',
  abortsOnFailure: true,
  parameters: ['ops'],
  run: batch,
};
