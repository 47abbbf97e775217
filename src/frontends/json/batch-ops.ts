/** Reads the ops of a batch, each as a request of its own that inherits the batch's tenant and token. */

import { asBuffer } from '../../base/bytes.js';
import { excerpt, ShardwellError, withDetails } from '../../base/errors.js';
import { JsonReader } from '../../base/json/json-reader.js';
import { MAX_INLINE_JOB_BYTES } from '../../engine/engine.js';
import type { Job } from '../../engine/threads/job.js';
import { inSlices } from '../../storage/pacer.js';
import { Call, type Enclosing, type JsonClient, type Mode } from './call.js';
import { checkFitsTransaction, checkParameters, refusalOf } from './checks.js';
import { AGGREGATE_MODE } from './modes/aggregate.js';
import { BULK_WRITE_MODES } from './modes/bulk-writes.js';
import { LOOKUP_MODES } from './modes/lookups.js';
import { QUERY_MODES } from './modes/queries.js';
import { SINGLE_WRITE_MODES } from './modes/single-writes.js';
import { badParameter, type JsonSource, missing, Request, RequestSplitter, splitLargeRequest } from './request.js';

const MAX_OPS = 100_000;
const BYTES_PER_CHECK = 128 * 1024;

const OP_MODES = new Map(
  [...SINGLE_WRITE_MODES, ...LOOKUP_MODES, ...BULK_WRITE_MODES, ...QUERY_MODES, AGGREGATE_MODE].map((mode) => [
    mode.name,
    mode,
  ]),
);
const SINGLE_WRITES = SINGLE_WRITE_MODES.map(({ name }) => name);
const splitter = new RequestSplitter();
const list = new JsonReader();

/** Where each op starts and ends. It yields wherever it may pause. */
function* spansOfOps({ bytes, start, end }: JsonSource): Generator<void, number[]> {
  const reader = new JsonReader().reset(asBuffer(bytes), start, end);
  const spans: number[] = [];
  if (reader.peek() !== 'array') throw badParameter('ops', 'an array of requests');
  for (let more = reader.firstItem(); more; more = reader.nextItem()) {
    if (reader.peek() !== 'object') {
      throw withDetails(badParameter('ops', 'an array of requests'), { op: spans.length / 2 });
    }
    if (spans.push(reader.position) > 2 * MAX_OPS) {
      throw new ShardwellError('limit_exceeded', `A batch has at most ${MAX_OPS} ops`);
    }
    while (!reader.skip(reader.position + BYTES_PER_CHECK)) yield;
    if (spans.push(reader.position) % 256 === 0) yield;
  }
  return spans;
}

export const findOps: Job<JsonSource, Float64Array> = {
  name: 'findOps',
  run: async (source, pace) => Float64Array.from(await inSlices(spansOfOps(source), pace)),
};

/** For a short list. Nothing, unless all its items are single writes. */
export function splitSingleWrites({ request }: Call, { start, end }: JsonSource): Request[] | undefined {
  const ops: Request[] = [];
  if (list.reset(request.bytes, start, end).peek() !== 'array') return undefined;
  try {
    for (let more = list.firstItem(); more; more = list.nextItem()) {
      if (list.peek() !== 'object') return undefined;
      const op = splitter.splitItem(list);
      if (!isSingleWrite(op)) return undefined;
      ops.push(op);
    }
  } catch (error) {
    throw withDetails(error, { op: ops.length });
  }
  return ops;
}

export async function splitOp(call: Call, start: number, end: number): Promise<Request> {
  const { bytes } = call.request;
  if (end - start <= MAX_INLINE_JOB_BYTES) return splitter.split(bytes, start, end);
  return new Request(bytes, await call.runJob(splitLargeRequest, { bytes, start, end }, end - start));
}

export function isSingleWrite(op: Request): boolean {
  return SINGLE_WRITES.includes(op.name('mode') ?? '');
}

function ignore(): void {}

/** The batch keeps its ops in order by itself, and its connection's later requests waiting. */
export function clientOfOps(client: JsonClient): JsonClient {
  const { peer, session, sql, transaction } = client;
  return {
    peer,
    session,
    sql,
    transaction,
    onClosed: undefined,
    isIdle: false,
    isClosed: false,
    hold: ignore,
    release: ignore,
    expect: ignore,
  };
}

/** Checks an op as the dispatcher does a request. */
export function admitOp(request: Request, client: JsonClient, enclosing: Enclosing): { call: Call; mode: Mode } {
  const batch = enclosing.call;
  const name = request.name('mode');
  const mode = OP_MODES.get(name ?? '');
  if (name === undefined) throw missing('Missing mode');
  if (mode === undefined) {
    const hint = `It takes: ${[...OP_MODES.keys()].join(', ')}.`;
    throw new ShardwellError('unsupported', `A batch cannot hold the mode ${excerpt(name)}`, hint);
  }
  const call = new Call(request, client, batch.engine, batch.dispatcher, enclosing);
  if (call.dir !== batch.dir) throw badParameter('dir', "left out of an op, or be the batch's own");
  const refusal = refusalOf(call, mode);
  if (refusal !== undefined) throw refusal;
  if (call.object === '') throw missing('Missing object');
  if (request.name('format') === 'csv') throw badParameter('format', 'other than csv in a batch');
  checkParameters(call, mode);
  checkFitsTransaction(call, mode);
  return { call, mode };
}
