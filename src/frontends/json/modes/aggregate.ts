/** aggregate: functions over all matching records, or over groups of them. */

import { asBuffer } from '../../../base/bytes.js';
import { didYouMean, excerpt, ShardwellError } from '../../../base/errors.js';
import { type Json, scalarText } from '../../../base/json/json-reader.js';
import type { Schema } from '../../../catalog/schema.js';
import type { Operand } from '../../../catalog/table.js';
import { isPath } from '../../../catalog/table.js';
import { type ResultPlan, resultField, resultSchema } from '../../../exec/aggregate/aggregate-result.js';
import { findsOfExtremes } from '../../../exec/paths/extremes.js';
import { AGGREGATE_FUNCTIONS, type Aggregate, isEverything } from '../../../plan/plan.js';
import type { Field } from '../../../types/field.js';
import { TYPES } from '../../../types/types.js';
import { withAsOf } from '../as-of.js';
import type { Call } from '../call.js';
import { parseCriteria } from '../parameters/criteria.js';
import { parseSortOrder } from '../parameters/sort-order.js';
import { renderAggregate, renderingWork } from '../replies/aggregate-reply.js';
import { explainReply } from '../replies/explain-reply.js';
import { CSV_PARAMETERS, csvStyle, wantsTotal } from '../replies/page.js';
import type { Reply } from '../reply.js';
import { badParameter, missing, type Request } from '../request.js';

const SPEC_KEYS = ['fn', 'field', 'alias'];
const MAX_AGGREGATES = 32;
const MAX_GROUP_FIELDS = 32;

interface NamedAggregate extends Aggregate {
  readonly alias: string;
  readonly source: Field | undefined;
}

async function aggregate(call: Call): Promise<Reply> {
  const { request, table, offset, limit } = call;
  const { schema } = table;
  const named = parseAggregates(request.json('aggregates'), schema);
  const filter = parseCriteria(request.json('criteria'), schema);
  const groupBy = (request.list('group_by') ?? []).map((name) => schema.operand(name.trim()));
  if (groupBy.length > MAX_GROUP_FIELDS) throw badParameter('group_by', `at most ${MAX_GROUP_FIELDS} fields`);
  const plan = planResult(request, schema, groupBy, named);
  const [csv, showsTotal] = [csvStyle(request), wantsTotal(request)];
  const aggregates = named.map((one): Aggregate => ({ function: one.function, operand: one.operand }));

  if (request.flag('explain')) {
    const operands = [...groupBy, ...aggregates.flatMap(({ operand }) => (operand === undefined ? [] : [operand]))];
    const { order = [], count = 0 } = findsOfExtremes(table.schema, { filter, groupBy, aggregates }).at(0) ?? {};
    return explainReply(call, table, { filter, order, count, operands });
  }
  const parts = await table.aggregate(call, { filter, groupBy, aggregates });
  const showsEmpty = isEverything(filter) && named.length === 1 && named[0].function === 'count';
  const work = renderingWork(parts, plan.columns.length);
  const input = {
    parts,
    plan,
    showsEmpty,
    showsTotal,
    offset,
    limit,
    maxRows: call.maxRows,
    csv,
    maxBytes: call.engine.options.queryBufferBytes,
  };
  return asBuffer(await call.runJob(renderAggregate, input, work));
}

function parseAggregates(specs: Json | undefined, schema: Schema): NamedAggregate[] {
  if (specs === undefined) throw missing('Missing aggregates');
  if (!Array.isArray(specs) || specs.length === 0) throw new ShardwellError('invalid_request', 'No valid aggregates');
  if (specs.length > MAX_AGGREGATES) throw badParameter('aggregates', `at most ${MAX_AGGREGATES} functions`);
  return specs.map((spec) => parseAggregate(spec, schema));
}

function parseAggregate(spec: Json, schema: Schema): NamedAggregate {
  const wellFormed =
    spec instanceof Map &&
    [...spec].every(([key, value]) => SPEC_KEYS.includes(key) && (value === null || scalarText(value) !== undefined));
  if (!wellFormed) throw badParameter('aggregates', 'a list of {"fn","field","alias"}');
  const [given = '', fieldName, alias] = SPEC_KEYS.map((key) => scalarText(spec.get(key)) || undefined);
  const name = AGGREGATE_FUNCTIONS.find((known) => known === given);
  if (name === undefined) {
    throw new ShardwellError(
      'invalid_request',
      `"fn" must be one of ${AGGREGATE_FUNCTIONS.join(', ')}, got "${excerpt(given)}"`,
      didYouMean(given, AGGREGATE_FUNCTIONS),
    );
  }
  if (fieldName === undefined) {
    if (name !== 'count') throw missing(`${name} needs a "field"`);
    return { function: name, alias: alias ?? name, source: undefined };
  }
  const named = schema.operand(fieldName);
  const operand = isPath(named) && (name === 'sum' || name === 'avg') ? { ...named, as: 'number' as const } : named;
  const source = schema.fieldOf(operand);
  if ((name === 'sum' || name === 'avg') && !['number', 'bool'].includes(TYPES[source.type].family)) {
    throw new ShardwellError('invalid_request', `${name} works on numbers, and [${source.name}] is ${source.type}`);
  }
  return { function: name, operand, alias: alias ?? `${name}_${fieldName}`, source };
}

function planResult(
  request: Request,
  schema: Schema,
  groupBy: readonly Operand[],
  named: readonly NamedAggregate[],
): ResultPlan {
  const columns = [
    ...groupBy.map((operand, id) => ({ ...schema.fieldOf(operand), id })),
    ...named.map(({ alias, function: name, source }, index) =>
      resultField(groupBy.length + index, alias, name, source),
    ),
  ];
  const repeated = columns.find(({ name }, index) => columns.findIndex((other) => other.name === name) < index);
  if (repeated !== undefined) {
    throw new ShardwellError('invalid_request', `The result would have two columns named [${excerpt(repeated.name)}]`);
  }
  const result = resultSchema(columns);
  return {
    columns,
    functions: named.map(({ function: name, source }) => ({ name, source })),
    having: parseCriteria(request.json('having'), result),
    order: parseSortOrder(request).map(({ name, descending }) => ({ column: result.field(name).id, descending })),
  };
}

export const AGGREGATE_MODE = withAsOf({
  name: 'aggregate',
  permission: 'r',
  scope: 'object',
  turn: 'scan',
  parameters: [
    'aggregates',
    'criteria',
    'group_by',
    'having',
    'order_by',
    'order',
    'offset',
    'limit',
    'total',
    'explain',
    ...CSV_PARAMETERS,
  ],
  run: aggregate,
});
