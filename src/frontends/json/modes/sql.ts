/** sql; more, which gives a query's next page; and cancel, which ends a statement from another connection. */

import { asBuffer, type ByteString } from '../../../base/bytes.js';
import { ShardwellError, toFailure } from '../../../base/errors.js';
import { type GivenSql, SqlExecution } from '../../../session/sql/execution.js';
import type { Format } from '../../../sql/render.js';
import type { Rendered } from '../../../sql/rpc.js';
import { lineAndColumn, offsetOf } from '../../../sql/text/errors.js';
import { parseWhen } from '../as-of.js';
import type { Call, Mode } from '../call.js';
import { readDirectly } from '../replies/direct-read.js';
import { OpenQuery } from '../replies/open-query.js';
import { CSV_PARAMETERS, csvStyle } from '../replies/page.js';
import { ErrorReply, errorFields, type Reply } from '../reply.js';
import { badParameter, missing, type Request } from '../request.js';

const MAX_SQL_BYTES = 8 * 2 ** 20;
/** Whoever knows an id can cancel its statement, so it must be too long to guess. */
const MIN_ID_LENGTH = 16;
const MAX_ID_LENGTH = 128;
const MAX_PAGE_ROWS = 100_000;

function formatOf(request: Request): Format {
  const [kind = 'json', style] = [request.name('format'), csvStyle(request)];
  if (style !== undefined) return { kind: 'csv', ...style };
  if (kind === 'json') return { kind, returnsRecord: request.flag('return_record') };
  if (kind === 'table') return { kind };
  throw badParameter('format', 'json, csv or table');
}

function parametersOf(request: Request): ByteString | undefined {
  const source = request.has('params') ? request.source('params') : undefined;
  if (source === undefined) return undefined;
  if (request.read('params')?.peek() !== 'array') throw badParameter('params', 'an array');
  return asBuffer(source.bytes).toString('latin1', source.start, source.end);
}

function statementIdOf(request: Request): string | undefined {
  const id = request.text('statement_id');
  if (id === undefined || (id.length >= MIN_ID_LENGTH && id.length <= MAX_ID_LENGTH)) return id;
  throw badParameter('statement_id', `a random text of ${MIN_ID_LENGTH} to ${MAX_ID_LENGTH} characters`);
}

function sql(call: Call): Promise<Reply> {
  const { request } = call;
  if (request.byteLength > MAX_SQL_BYTES) {
    throw new ShardwellError(
      'limit_exceeded',
      `An sql request has at most ${MAX_SQL_BYTES} bytes`,
      'Send a long script in parts.',
    );
  }
  const [text, id] = [request.text('sql'), statementIdOf(request)];
  if (!text) throw missing('Missing sql');
  if (id !== undefined && call.services.activity.cancellers.has(id))
    throw badParameter('statement_id', 'one that no running statement has');
  const listsCompleted = request.flag('list_completed');
  const asOf = request.has('as_of') ? parseWhen(request, 'as_of') : undefined;
  const given = {
    text,
    parameters: parametersOf(request),
    format: formatOf(request),
    listsCompleted,
    asOf,
    readDirectly,
  };
  const pageRows = pageRowsOf(call, given.format);
  return pageRows === undefined
    ? finish(call, new SqlExecution(call, given), text, id)
    : inPages(call, given, pageRows, id);
}

function pageRowsOf({ request, client }: Call, format: Format): number | undefined {
  const rows = request.integer('page_rows');
  if (rows === undefined) return undefined;
  if (rows < 1 || rows > MAX_PAGE_ROWS) throw badParameter('page_rows', `from 1 to ${MAX_PAGE_ROWS}`);
  if (format.kind !== 'json' || client.peer.sendsOneRequest || client.transaction !== undefined) {
    throw new ShardwellError(
      'unsupported',
      '"page_rows" needs the format json, the data port, and no open transaction',
    );
  }
  return rows;
}

/** The statement outlives its request, whose bytes are reused; so it runs in a context of its own. */
function inPages(asked: Call, given: GivenSql, rows: number, id: string | undefined): Promise<Reply> {
  const { client, engine, services, token } = asked;
  const call = asked.at(asked.dir);
  const { idleMs, durationMs } = services.limits.transactions;
  call.timeoutMs = call.timeoutWithin(durationMs, asked.request.integer('timeout_ms') || durationMs);
  // Rows that were read with one token's rights are not for another's.
  const isFor = (shown: string | undefined): boolean =>
    shown === token && call.access.allows(call, 'r', { dir: running.database, anyPart: true });
  const query = new OpenQuery(isFor, engine.host.clock, {
    idleMs,
    durationMs: call.timeoutMs,
    pageMs: asked.timeoutMs,
  });
  const handOver = (page: Rendered): Promise<void> => {
    asked.slowestSql = { dir: running.database, text: given.text, durationMs: 0 };
    return query.handOver(closed(page, { more: true, dir: running.database }));
  };
  const running = new SqlExecution(call, given, { rows, handOver });
  client.openQuery?.end();
  client.openQuery = query;
  if (client.isClosed) query.end();
  const last = finish(asked, running, given.text, id).finally(() => {
    asked.slowestSql = call.slowestSql;
  });
  return query.start(last, () => running.abandon());
}

function closed({ text, isJson }: Rendered, lastMembers: object): Buffer {
  return Buffer.concat([text, Buffer.from(isJson ? `,${JSON.stringify(lastMembers).slice(1)}` : '')]);
}

async function finish(call: Call, running: SqlExecution, text: string, id: string | undefined): Promise<Reply> {
  const { client } = call;
  const { cancellers } = call.services.activity;
  const state = (): object => ({
    completed: running.completed,
    dir: running.database,
    transaction: client.transaction !== undefined || undefined,
  });
  const abandon = (): void => running.abandon();
  if (id !== undefined) cancellers.set(id, () => running.cancel());
  client.onClosed = abandon;
  try {
    return closed(await running.run(), state());
  } catch (error) {
    call.dispatcher.report(error);
    const [failure, offset] = [toFailure(error), offsetOf(error)];
    const place = offset === undefined ? {} : { offset: undefined, ...lineAndColumn(text, offset) };
    return new ErrorReply(failure.code, JSON.stringify({ ...errorFields(failure), ...place, ...state() }));
  } finally {
    if (client.onClosed === abandon) client.onClosed = undefined;
    if (id !== undefined) cancellers.delete(id);
  }
}

function more({ client, token }: Call): Reply | Promise<Reply> {
  const query = client.openQuery;
  if (query === undefined)
    throw new ShardwellError('invalid_cursor', 'The connection has sent no query with "page_rows"');
  if (!query.isFor(token)) {
    throw new ShardwellError(
      'auth_failed',
      'auth failed',
      'Each page needs the token that began the query, and its right.',
    );
  }
  return query.more();
}

function cancel({ request, services }: Call): string {
  const id = statementIdOf(request);
  if (id === undefined) throw missing('Missing statement_id');
  const canceller = services.activity.cancellers.get(id);
  canceller?.();
  return JSON.stringify({ status: canceller === undefined ? 'not_running' : 'cancelled' });
}

const SCRIPT = { permission: 'r', scope: 'any part', checksItself: true } as const;

export const SQL_MODES: Mode[] = [
  {
    name: 'sql',
    ...SCRIPT,
    turn: 'alone',
    abortsOnFailure: true,
    parameters: [
      'sql',
      'params',
      'statement_id',
      'page_rows',
      'return_record',
      'list_completed',
      'as_of',
      ...CSV_PARAMETERS,
    ],
    run: sql,
  },
  { name: 'more', ...SCRIPT, turn: 'alone', parameters: [], run: more },
  { name: 'cancel', ...SCRIPT, turn: 'point', parameters: ['statement_id'], run: cancel },
];
