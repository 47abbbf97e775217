/** size, count, keys, fetch and find. */

import { toByteString } from '../../../base/bytes.js';
import { ShardwellError } from '../../../base/errors.js';
import type { Schema } from '../../../catalog/schema.js';
import { type IndexDefinition, isJoined, KEY_OPERAND } from '../../../catalog/table.js';
import type { Caller } from '../../../engine/runtime.js';
import type { Table } from '../../../engine/tables/table.js';
import { IndexOrder } from '../../../plan/index-order.js';
import { conjuncts } from '../../../plan/index-ranges.js';
import { EVERYTHING, type Filter, type FindPlan, type RowFormat, type SortKey } from '../../../plan/plan.js';
import { checkRowCount } from '../../../session/context.js';
import { withAsOf } from '../as-of.js';
import type { Call, Mode } from '../call.js';
import { hasJoin, joinReply } from '../join/reply.js';
import { parseCriteria } from '../parameters/criteria.js';
import { badCursor, parseCursor, parseFetchCursor } from '../parameters/cursor.js';
import { parseSortOrder } from '../parameters/sort-order.js';
import { explainReply } from '../replies/explain-reply.js';
import {
  ARRAY,
  CachedPage,
  CSV_PARAMETERS,
  csvFrame,
  csvStyle,
  DICTIONARY,
  type Frame,
  pageReply,
  projectionOf,
  separatorOf,
  tableFrame,
  wantsTotal,
  withEnding,
} from '../replies/page.js';
import type { Reply } from '../reply.js';
import { missing, type Request } from '../request.js';

async function size(call: Call): Promise<string> {
  return String(await call.table.count(call, EVERYTHING));
}

async function count(call: Call): Promise<string> {
  const { request, table } = call;
  const filter = parseCriteria(request.json('criteria'), table.schema);
  if (request.flag('explain')) return explainReply(call, table, { filter, order: [], count: 0, operands: [] });
  return String(await table.count(call, filter));
}

/** A reply with a cursor is no whole answer, and says so. */
function maxRowsIn(call: Call, { ending }: Frame): number {
  return ending?.cursor === undefined ? call.maxRows : Number.POSITIVE_INFINITY;
}

function page(call: Call, table: Table, plan: FindPlan, offset: number, frame: Frame): Reply | Promise<Reply> {
  const limit = plan.count - offset;
  const rows = table.findCached(call, plan, { offset, separator: separatorOf(frame) });
  const maxRows = maxRowsIn(call, frame);
  if (rows === undefined) {
    return table.find(call, plan).then((parts) => pageReply(call, { parts, offset, limit, frame, maxRows }));
  }
  checkRowCount(rows.rowCount, maxRows);
  return new CachedPage(rows, frame, limit);
}

function pageWithTotal(call: Call, table: Table, plan: FindPlan, offset: number, frame: Frame): Promise<Buffer> {
  return call.tenant.atOneCommit(call, async (caller: Caller) => {
    const total = await table.count(caller, plan.filter);
    const parts = await table.find(caller, plan);
    const [limit, maxRows] = [plan.count - offset, maxRowsIn(call, frame)];
    return pageReply(call, { parts, offset, limit, maxRows, frame: withEnding(frame, 'rows', { total }) });
  });
}

function keys(call: Call): Reply | Promise<Reply> {
  const { table, offset } = call;
  const csv = csvStyle(call.request);
  const plan: FindPlan = {
    filter: EVERYTHING,
    order: [],
    format: { shape: 'key', csv },
    after: undefined,
    count: offset + call.limit,
  };
  return page(call, table, plan, offset, csv === undefined ? ARRAY : csvFrame(['key'], csv));
}

async function fetch(call: Call): Promise<Buffer> {
  const { request, table } = call;
  const afterKey = parseFetchCursor(request.text('cursor'));
  const offset = afterKey === undefined ? call.offset : 0;
  const shape = shapeOf(request, table.schema, false);
  const format = request.flag('json_nulls') ? withJsonNulls(shape.format) : shape.format;
  const frame = shape.frame.csv ? shape.frame : withEnding(shape.frame, 'results', { cursor: 'fetch' });
  const limit = frame.csv ? call.limit : call.pageLimit;
  const filter = parseCriteria(request.json('criteria'), table.schema);
  const parts = await table.read(call, { filter, afterKey, count: offset + limit, format }, (link, read) =>
    link.call('fetch', read),
  );
  return pageReply(call, { parts, offset, limit, frame, maxRows: maxRowsIn(call, frame) });
}

function withJsonNulls(format: RowFormat): RowFormat {
  if (format.shape === 'pair' && format.projection === undefined) return { ...format, listsJsonNulls: true };
  throw new ShardwellError('invalid_request', '"json_nulls" does not go with "fields" or "format"');
}

function find(call: Call): Reply | Promise<Reply> {
  const { request, table } = call;
  const { schema } = table;
  const [criteria, joins, walking] = [request.json('criteria'), hasJoin(request), request.names.includes('cursor')];
  if (criteria === undefined && !joins) throw missing('Missing criteria');
  if (joins && walking) throw badCursor('cursor with join is not supported');
  const filter = withoutExcludedKeys(request, parseCriteria(criteria, schema));
  const order = parseSortOrder(request).map(({ name, descending }) => ({ operand: schema.operand(name), descending }));
  if (joins) return joinReply(call, table, filter, order);
  const { format, frame } = shapeOf(request, schema, walking);
  if (walking) checkWalkable(filter, order, schema, frame);
  const columns = order.map(({ operand, descending }) => ({ field: schema.fieldOf(operand), descending }));
  const offset = walking ? 0 : call.offset;
  const plan = {
    filter,
    order,
    format,
    after: parseCursor(request.json('cursor'), columns),
    count: offset + (walking ? call.pageLimit : call.limit),
  };
  if (request.flag('explain')) return explainReply(call, table, { ...plan, operands: [] });
  return (wantsTotal(request) ? pageWithTotal : page)(
    call,
    table,
    plan,
    offset,
    walking ? withEnding(frame, 'rows', { cursor: columns }) : frame,
  );
}

function withoutExcludedKeys(request: Request, filter: Filter): Filter {
  const values = request.list('excludedKeys')?.map(toByteString);
  if (values === undefined) return filter;
  return {
    kind: 'and',
    filters: [filter, { kind: 'test', operand: KEY_OPERAND, test: { kind: 'textSet', values }, negated: true }],
  };
}

function checkWalkable(filter: Filter, order: readonly SortKey[], schema: Schema, frame: Frame): void {
  if (order.length === 0) throw badCursor('cursor requires order_by');
  if (frame.csv) throw badCursor('cursor with format=csv is not supported');
  const isOfJoined = ({ operand }: IndexDefinition): boolean =>
    order.length > 1 && isJoined(operand) && order.every((key, place) => key.operand === operand[place]);
  if (IndexOrder.best(schema, conjuncts(filter), order) === undefined && !schema.definition.indexes.some(isOfJoined)) {
    throw badCursor('cursor requires order_by field to be indexed');
  }
}

function shapeOf(request: Request, schema: Schema, walking: boolean): { format: RowFormat; frame: Frame } {
  const { names, projection } = projectionOf(request, schema);
  const csv = csvStyle(request);
  if (csv !== undefined) return { format: { shape: 'csv', projection, csv }, frame: csvFrame(['key', ...names], csv) };
  switch (request.name('format')) {
    case 'dict':
      return { format: { shape: 'member', projection }, frame: DICTIONARY };
    case 'rows':
      return { format: { shape: 'array', projection }, frame: walking ? ARRAY : tableFrame(['key', ...names]) };
    default:
      return { format: { shape: 'pair', projection }, frame: ARRAY };
  }
}

const QUERY = { permission: 'r', scope: 'object', turn: 'scan' } as const;
const PAGING = ['offset', 'limit', ...CSV_PARAMETERS];

/** A client may count with the request that it finds with. */
const LAYOUT_OF_FIND = ['fields', 'order_by', 'order', 'offset', 'limit'];

const MODES: Mode[] = [
  { name: 'size', ...QUERY, turn: 'point', parameters: [], run: size },
  { name: 'count', ...QUERY, parameters: ['criteria', 'explain'], ignores: LAYOUT_OF_FIND, run: count },
  { name: 'keys', ...QUERY, parameters: PAGING, run: keys },
  { name: 'fetch', ...QUERY, parameters: ['criteria', 'fields', 'cursor', 'json_nulls', ...PAGING], run: fetch },
  {
    name: 'find',
    ...QUERY,
    parameters: [
      'criteria',
      'fields',
      'excludedKeys',
      'order_by',
      'order',
      'cursor',
      'join',
      'total',
      'explain',
      ...PAGING,
    ],
    run: find,
  },
];

export const QUERY_MODES = MODES.map(withAsOf);
