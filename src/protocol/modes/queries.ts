/** size, count, keys and find. */
import type { Table } from '../../engine/table.js';
import { EVERYTHING, type Filter, type FindPlan, type RowFormat, type SortKey } from '../../query/plan.js';
import { toByteString } from '../../values/bytes.js';
import type { Schema } from '../../values/schema.js';
import { KEY_OPERAND, sameOperand } from '../../values/table.js';
import type { Call, Mode } from '../call.js';
import { parseCriteria } from '../criteria.js';
import { badCursor, parseCursor } from '../cursor.js';
import { ARRAY, csvDelimiter, csvFrame, DICTIONARY, type Frame, pageReply, projectionOf } from '../page.js';
import { missing, type Request } from '../request.js';
import { parseSortOrder } from '../sort-order.js';

async function size(call: Call): Promise<string> {
  return String(await call.table.count(call, EVERYTHING));
}

async function count(call: Call): Promise<string> {
  const { table } = call;
  return String(await table.count(call, parseCriteria(call.request.json('criteria'), table.schema)));
}

async function page(
  call: Call,
  table: Table,
  { filter, order, format, after }: Omit<FindPlan, 'count'>,
  offset: number,
  frame: Frame,
): Promise<Buffer> {
  const { limit } = call;
  const parts = await table.find(call, { filter, order, format, after, count: offset + limit });
  return pageReply(call, { parts, offset, limit, frame });
}

function keys(call: Call): Promise<Buffer> {
  const { table } = call;
  const delimiter = csvDelimiter(call.request);
  const frame = delimiter === undefined ? ARRAY : csvFrame(['key'], delimiter);
  return page(call, table, { filter: EVERYTHING, order: [], format: { shape: 'key', delimiter } }, call.offset, frame);
}

function find(call: Call): Promise<Buffer> {
  const { request, table } = call;
  const { schema } = table;
  const criteria = request.json('criteria');
  if (criteria === undefined) throw missing('Missing criteria');
  const filter = withoutExcludedKeys(request, parseCriteria(criteria, schema));
  const order = parseSortOrder(request).map(({ name, descending }) => ({ operand: schema.operand(name), descending }));
  const walking = request.names.includes('cursor');
  const { format, frame } = shapeOf(request, schema, walking);
  if (!walking) return page(call, table, { filter, order, format }, call.offset, frame);

  checkWalkable(order, schema, frame);
  const columns = order.map(({ operand, descending }) => ({ field: schema.fieldOf(operand), descending }));
  const after = parseCursor(request.json('cursor'), columns);
  return page(call, table, { filter, order, format, after }, 0, { ...frame, cursor: columns });
}

function withoutExcludedKeys(request: Request, filter: Filter): Filter {
  const values = request.list('excludedKeys')?.map(toByteString);
  if (values === undefined) return filter;
  return {
    kind: 'and',
    filters: [filter, { kind: 'test', operand: KEY_OPERAND, test: { kind: 'textSet', values }, negated: true }],
  };
}

function checkWalkable(order: readonly SortKey[], schema: Schema, frame: Frame): void {
  if (order.length === 0) throw badCursor('cursor requires order_by');
  if (frame.csv) throw badCursor('cursor with format=csv is not supported');
  if (!schema.definition.indexes.some(({ operand }) => sameOperand(operand, order[0].operand))) {
    throw badCursor('cursor requires order_by field to be indexed');
  }
}

function shapeOf(request: Request, schema: Schema, walking: boolean): { format: RowFormat; frame: Frame } {
  const { names, projection } = projectionOf(request, schema);
  const delimiter = csvDelimiter(request);
  if (delimiter !== undefined) {
    return { format: { shape: 'csv', projection, delimiter }, frame: csvFrame(['key', ...names], delimiter) };
  }
  switch (request.name('format')) {
    case 'dict':
      return { format: { shape: 'member', projection }, frame: DICTIONARY };
    case 'rows': {
      const frame = walking ? ARRAY : { open: `{"columns":${JSON.stringify(['key', ...names])},"rows":[`, close: ']}' };
      return { format: { shape: 'array', projection }, frame };
    }
    default:
      return { format: { shape: 'pair', projection }, frame: ARRAY };
  }
}

const QUERY = { permission: 'r', scope: 'object', turn: 'scan' } as const;
const PAGING = ['offset', 'limit', 'format', 'delimiter'];

export const QUERY_MODES: Mode[] = [
  { name: 'size', ...QUERY, turn: 'point', parameters: [], run: size },
  { name: 'count', ...QUERY, parameters: ['criteria'], run: count },
  { name: 'keys', ...QUERY, parameters: PAGING, run: keys },
  {
    name: 'find',
    ...QUERY,
    parameters: ['criteria', 'fields', 'excludedKeys', 'order_by', 'order', 'cursor', ...PAGING],
    run: find,
  },
];
