/** sql, and cancel, which ends one from another connection. */

import type { Format } from '../../sql/result.js';
import { lineAndColumn, offsetOf } from '../../sql/text/errors.js';
import { ShardwellError, toFailure } from '../../values/errors.js';
import type { Call, Mode } from '../call.js';
import { CSV_PARAMETERS, csvStyle } from '../page.js';
import { ErrorReply, errorFields, type Reply } from '../reply.js';
import { badParameter, missing, type Request } from '../request.js';
import { SqlRequest } from '../sql/sql-request.js';

const MAX_SQL_BYTES = 8 * 2 ** 20;
/** Whoever knows an id can cancel its statement, so it must be too long to guess. */
const MIN_ID_LENGTH = 16;
const MAX_ID_LENGTH = 128;

function formatOf(request: Request): Format {
  const [kind = 'json', style] = [request.name('format'), csvStyle(request)];
  if (style !== undefined) return { kind: 'csv', ...style };
  if (kind === 'json' || kind === 'table') return { kind };
  throw badParameter('format', 'json, csv or table');
}

/** A copy, so that no more than this travels to a worker. */
function parametersOf(request: Request): Uint8Array | undefined {
  const source = request.has('params') ? request.source('params') : undefined;
  if (source === undefined) return undefined;
  if (request.read('params')?.peek() !== 'array') throw badParameter('params', 'an array');
  return new Uint8Array(source.bytes.subarray(source.start, source.end));
}

function statementIdOf(request: Request): string | undefined {
  const id = request.text('statement_id');
  if (id === undefined || (id.length >= MIN_ID_LENGTH && id.length <= MAX_ID_LENGTH)) return id;
  throw badParameter('statement_id', `a random text of ${MIN_ID_LENGTH} to ${MAX_ID_LENGTH} characters`);
}

async function sql(call: Call): Promise<Reply> {
  const { request, client } = call;
  const { cancellers } = call.services.activity;
  if (request.byteLength > MAX_SQL_BYTES) {
    throw new ShardwellError(
      'limit_exceeded',
      `An sql request has at most ${MAX_SQL_BYTES} bytes`,
      'Send a long script in parts.',
    );
  }
  const [text, id] = [request.text('sql'), statementIdOf(request)];
  if (!text) throw missing('Missing sql');
  if (id !== undefined && cancellers.has(id)) throw badParameter('statement_id', 'one that no running statement has');
  const running = new SqlRequest(call, { text, parameters: parametersOf(request), format: formatOf(request) });
  const state = (): object => ({ dir: running.database, transaction: client.transaction !== undefined || undefined });
  const cancel = (): void => running.cancel();
  if (id !== undefined) cancellers.set(id, cancel);
  client.onClosed = () => running.abandon();
  try {
    const rendered = await running.run();
    return Buffer.concat([rendered.text, Buffer.from(rendered.isJson ? `,${JSON.stringify(state()).slice(1)}` : '')]);
  } catch (error) {
    call.dispatcher.report(error);
    const [failure, offset] = [toFailure(error), offsetOf(error)];
    const place = offset === undefined ? {} : { offset: undefined, ...lineAndColumn(text, offset) };
    return new ErrorReply(failure.code, JSON.stringify({ ...errorFields(failure), ...place, ...state() }));
  } finally {
    client.onClosed = undefined;
    if (id !== undefined) cancellers.delete(id);
  }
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
  { name: 'sql', ...SCRIPT, turn: 'alone', parameters: ['sql', 'params', 'statement_id', ...CSV_PARAMETERS], run: sql },
  { name: 'cancel', ...SCRIPT, turn: 'point', parameters: ['statement_id'], run: cancel },
];
