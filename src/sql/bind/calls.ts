/** Binds calls: of plain functions, of aggregates, and of functions over a window. */

import type { FuncCall, Node, SortBy, WindowDef } from 'libpg-query';
import { excerpt } from '../../base/errors.js';
import { isAggregateName, resolveAggregate } from '../functions/aggregates.js';
import {
  coalesce,
  condition,
  constant,
  converted,
  functionCall,
  inCommonType,
  isSame,
  NULL,
  operator,
  typed,
} from '../plan/expressions.js';
import type { AggregateCall, Expression, FrameEdge, OrderKey, WindowCall } from '../plan/plan.js';
import { columnsIn, hasPart } from '../plan/walk.js';
import { invalidSql, unsupported } from '../text/errors.js';
import { builtInName, only, refuse } from '../text/tree.js';
import { DECIMAL, DOUBLE, INTEGER, type SqlType } from '../values/types.js';
import type { Bind } from './operators.js';
import type { Scope } from './scope.js';

/** The bits of a window's `frameOptions`. Each bit of an end is that of the start, doubled. */
const Frame = { given: 0x1, range: 0x2, rows: 0x4, groups: 0x8, current: 0x200, preceding: 0x800, exclusions: 0x38000 };
const RANKINGS = new Map([
  ['row_number', INTEGER],
  ['rank', INTEGER],
  ['dense_rank', INTEGER],
  ['percent_rank', DOUBLE],
  ['cume_dist', DOUBLE],
]);
/** The least and most arguments. */
const OTHER_WINDOW_FUNCTIONS = new Map([
  ['ntile', [1, 1]],
  ['lag', [1, 3]],
  ['lead', [1, 3]],
  ['first_value', [1, 1]],
  ['last_value', [1, 1]],
  ['nth_value', [2, 2]],
]);
const ROW_FUNCTIONS = /^(generate_series|unnest|jsonb?_(each|array_elements|object_keys)(_text)?)$/;

export function bindCall(given: FuncCall, scope: Scope, bind: Bind): Expression {
  const {
    funcname,
    args = [],
    over,
  } = only(given, 'funcname', 'args', 'agg_order', 'agg_filter', 'over', 'agg_star', 'agg_distinct', 'funcformat');
  const name = scope.binding.parsed.string(builtInName(funcname));
  if (given.agg_star && name !== 'count') throw invalidSql(`${excerpt(name)} does not take *`);
  if (over !== undefined) return windowCall(name, given, over, scope, bind);
  if (isAggregateName(name)) return aggregateCall(name, given, scope, bind);
  if (RANKINGS.has(name) || OTHER_WINDOW_FUNCTIONS.has(name)) {
    throw invalidSql(`${name} needs OVER`, `For example: ${name}(...) OVER (ORDER BY id)`);
  }
  if (ROW_FUNCTIONS.test(name)) {
    throw unsupported(`${name} outside of FROM`, `For example: SELECT x FROM ${name}(...) AS x`);
  }
  if (given.agg_order ?? given.agg_filter ?? given.agg_distinct) {
    throw invalidSql(`${excerpt(name)} is not an aggregate`);
  }
  const operands = args.map((node) => bind(node, scope));
  return name === 'ifnull' && operands.length === 2 ? coalesce(operands) : functionCall(name, operands);
}

export function sortByOf(node: Node): SortBy {
  return 'SortBy' in node ? only(node.SortBy, 'node', 'sortby_dir', 'sortby_nulls') : refuse(node);
}

/** NULL is lowest, unless it says otherwise. */
export function orderKeyOf({ sortby_dir, sortby_nulls }: SortBy, expression: Expression): OrderKey {
  const descending = sortby_dir === 'SORTBY_DESC';
  return {
    expression: typed(expression),
    descending,
    nullsFirst: sortby_nulls === 'SORTBY_NULLS_DEFAULT' ? !descending : sortby_nulls === 'SORTBY_NULLS_FIRST',
  };
}

function orderOf(nodes: readonly Node[] | undefined, scope: Scope, bind: Bind): OrderKey[] {
  return (nodes ?? []).map(sortByOf).map((key) => orderKeyOf(key, bind(key.node, scope)));
}

function aggregateParts(
  name: string,
  { args = [], agg_filter, agg_star }: FuncCall,
  scope: Scope,
  bind: Bind,
): Pick<AggregateCall, 'signature' | 'operands' | 'filter'> {
  if (args.length === 0 && !agg_star) throw invalidSql(`${name} needs an argument`, 'To count rows, write count(*).');
  const given = args.map((node) => bind(node, scope));
  const signature = resolveAggregate(
    name,
    given.map(({ type }) => type),
  );
  const operands = given.map((operand, place) => converted(operand, signature.parameters[place]));
  return { signature, operands, filter: agg_filter && condition(bind(agg_filter, scope.withCalls({}))) };
}

/** An aggregate that reads only the columns of an outer query is one of that query's. */
function ownerOf(parts: readonly (Expression | undefined)[], scope: Scope): AggregateCall[] | undefined {
  const read = [...columnsIn(parts)];
  const calls = read.length === 0 ? scope.calls : scope.callsOwning(read);
  return calls === scope.calls || read.every((id) => calls?.isOwn?.(id)) ? calls?.aggregates : undefined;
}

function aggregateCall(name: string, given: FuncCall, scope: Scope, bind: Bind): Expression {
  const within = scope.withCalls({});
  const [taken, isDistinct] = [aggregateParts(name, given, within, bind), given.agg_distinct ?? false];
  const order = orderOf(given.agg_order, within, bind);
  const parts = { ...taken, name, isDistinct, order: isDistinct ? distinctOrder(name, taken.operands, order) : order };
  const aggregates = ownerOf([...parts.operands, parts.filter, ...parts.order.map((key) => key.expression)], scope);
  if (aggregates === undefined) {
    throw invalidSql(`The aggregate ${name} cannot stand here`, 'A condition on groups belongs in HAVING.');
  }
  const isPlain = ({ isDistinct, filter, order }: Omit<AggregateCall, 'id'>): boolean =>
    !isDistinct && filter === undefined && order.length === 0;
  const twin = aggregates.find(
    (other) =>
      other.name === name &&
      isPlain(other) &&
      isPlain(parts) &&
      other.operands.length === parts.operands.length &&
      other.operands.every((operand, place) => isSame(operand, parts.operands[place])),
  );
  const made = twin ?? { ...parts, id: scope.binding.newId() };
  if (twin === undefined) aggregates.push(made);
  return { kind: 'column', id: made.id, name, type: made.signature.result };
}

/** The aggregates that keep their values in a list give distinct ones in order. */
function distinctOrder(name: string, operands: readonly Expression[], given: OrderKey[]): OrderKey[] {
  const isArgument = ({ expression }: OrderKey): boolean =>
    operands.some((operand) => hasPart(operand, (part) => isSame(part, expression)));
  if (!given.every(isArgument)) throw invalidSql(`With DISTINCT, ${name} can be ordered only by its arguments`);
  return given.length > 0 || !name.endsWith('_agg')
    ? given
    : [orderKeyOf({ sortby_nulls: 'SORTBY_NULLS_DEFAULT' }, operands[0])];
}

function windowCall(name: string, given: FuncCall, over: WindowDef, scope: Scope, bind: Bind): Expression {
  const { windows } = scope.calls;
  if (windows === undefined) throw invalidSql('A window function cannot stand here', 'Work it out in a subquery.');
  if (given.agg_distinct ?? given.agg_order) {
    throw unsupported('DISTINCT or ORDER BY in the arguments of a window function');
  }
  const within = scope.withCalls({ ...scope.calls, windows: undefined });
  const parts = isAggregateName(name) ? aggregateParts(name, given, within, bind) : undefined;
  if (parts === undefined && given.agg_filter !== undefined) throw invalidSql(`${excerpt(name)} does not take FILTER`);
  const { operands, type } =
    parts === undefined
      ? windowOperands(
          name,
          (given.args ?? []).map((node) => bind(node, within)),
        )
      : { ...parts, type: parts.signature.result };
  const id = scope.binding.newId();
  windows.push({
    id,
    name,
    operands,
    aggregate: parts?.signature,
    filter: parts?.filter,
    ...bindWindow(definitionOf(over, scope), within, bind),
  });
  return { kind: 'column', id, name, type };
}

function windowOperands(
  name: string,
  given: readonly Expression[],
): { operands: readonly Expression[]; type: SqlType } {
  const [least, most] = OTHER_WINDOW_FUNCTIONS.get(name) ?? [0, 0];
  if (!RANKINGS.has(name) && most === 0) {
    throw invalidSql(
      `${excerpt(name)} is not a window function`,
      `They are the aggregates, and ${[...RANKINGS.keys(), ...OTHER_WINDOW_FUNCTIONS.keys()].join(', ')}.`,
    );
  }
  if (given.length < least || given.length > most) {
    throw invalidSql(`${name} takes ${least === most ? least : `${least} to ${most}`} arguments`);
  }
  if (most === 0 || name === 'ntile') {
    return { operands: given.map((operand) => converted(operand, INTEGER)), type: RANKINGS.get(name) ?? INTEGER };
  }
  const [value, fallback] = inCommonType([given[0], given.at(2) ?? NULL]);
  return { operands: [value, converted(given.at(1) ?? constant(INTEGER, 1), INTEGER), fallback], type: value.type };
}

/** Follows `OVER w` and `OVER (w ORDER BY ...)` to the WINDOW clause, where each may build only on those before it. */
function definitionOf(over: WindowDef, scope: Scope, known = scope.calls.namedWindows ?? []): WindowDef {
  const { parsed } = scope.binding;
  const name = scope.calls.namedWindows?.includes(over) ? over.refname : (over.name ?? over.refname);
  if (name === undefined) return over;
  const place = known.findIndex((window) => parsed.string(window.name) === parsed.string(name));
  if (place < 0) throw invalidSql(`Window [${excerpt(parsed.string(name))}] does not exist`);
  const base = definitionOf(known[place], scope, known.slice(0, place));
  if (over.refname === undefined) return base;
  if (over.partitionClause !== undefined || (over.orderClause && base.orderClause)) {
    throw invalidSql('A window cannot replace the PARTITION BY or ORDER BY of the one that it builds on');
  }
  if ((base.frameOptions ?? 0) & Frame.given) throw invalidSql('A window cannot build on one that has a frame');
  return { ...base, ...over };
}

function bindWindow(window: WindowDef, scope: Scope, bind: Bind): Pick<WindowCall, 'partition' | 'order' | 'frame'> {
  const { partitionClause = [], frameOptions = 0 } = window;
  if (frameOptions & Frame.exclusions) throw unsupported('EXCLUDE in a frame');
  const order = orderOf(window.orderClause, scope, bind);
  if (frameOptions & Frame.groups && order.length === 0) throw invalidSql('A frame of GROUPS needs ORDER BY');
  const edgeOf = (options: number, offset: Node | undefined): FrameEdge => {
    if (offset === undefined) return { kind: options & Frame.current ? 'current' : 'unbounded' };
    const [distance, sign] = [bind(offset, scope), options & Frame.preceding ? -1 : 1] as const;
    if (columnsIn([distance]).size > 0) throw invalidSql("A frame's offset cannot read a column");
    if (!(frameOptions & Frame.range)) return { kind: 'steps', count: converted(distance, INTEGER), sign };
    if (order.length !== 1) throw invalidSql('RANGE with an offset needs exactly one ORDER BY key');
    const { descending } = order[0];
    // A limit may lie beyond 64 bits.
    const expression =
      order[0].expression.type.kind === 'integer' ? converted(order[0].expression, DECIMAL) : order[0].expression;
    const isMoment = expression.type.kind === 'date' || expression.type.kind === 'timestamp';
    const step = isMoment && distance.type.kind === 'unknown' ? converted(distance, { kind: 'interval' }) : distance;
    const [key, limit] = inCommonType([expression, operator(sign > 0 === descending ? '-' : '+', [expression, step])]);
    return { kind: 'value', key, limit, sign };
  };
  const frame = {
    countsRows: (frameOptions & Frame.rows) !== 0,
    start: edgeOf(frameOptions, window.startOffset),
    end: edgeOf(frameOptions >> 1, window.endOffset),
  };
  return { partition: partitionClause.map((node) => typed(bind(node, scope))), order, frame };
}
