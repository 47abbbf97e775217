/** Chooses the order of joins, and which side of each is held, from the sizes that the shards report. */

import type { ColumnId, Expression, Plan } from '../plan/plan.js';
import { columnsIn, freeColumnsOf } from '../plan/walk.js';
import { equalitiesOf } from './hash-table.js';
import { Join, type Side } from './join.js';
import type { Operator, Run } from './run.js';
import { TableScan } from './scan.js';

/** The share of pairs that a condition other than an equality is taken to let pass. */
const CONDITION_SHARE = 1 / 3;
/** So few rows are held whatever the other side has, which keeps that side's order. */
const FEW_ROWS = 1024;

async function sidesOf(run: Run, plans: readonly Plan[], wanted: ReadonlySet<ColumnId>): Promise<Side[]> {
  const operators: Operator[] = [];
  for (const plan of plans) operators.push(await run.prepare(plan, wanted));
  const sizes = await Promise.all(operators.map((operator) => operator.estimate()));
  return operators.map((operator, place) => ({
    operator,
    size: sizes[place],
    isKept: false,
    free: freeColumnsOf(plans[place]),
  }));
}

function joined(
  run: Run,
  left: Side,
  right: Side,
  conditions: readonly Expression[],
  wanted: ReadonlySet<ColumnId>,
  size: number,
): Side {
  // A side that is the same in every run of a subquery or recursion is hashed only once.
  const holdsRight =
    left.free.size > 0 !== right.free.size > 0 && Math.max(left.size, right.size) <= 1e6
      ? right.free.size === 0
      : right.size <= Math.max(left.size, FEW_ROWS);
  const operator = new Join(run, holdsRight ? left : right, holdsRight ? right : left, conditions, wanted, size);
  const own = [...left.operator.columns, ...right.operator.columns];
  const free = new Set([...left.free, ...right.free, ...[...columnsIn(conditions)].filter((id) => !own.includes(id))]);
  return { operator, size, isKept: false, free };
}

function sizeOfJoin(left: Side, right: Side, conditions: readonly Expression[]): number {
  const { equalities, residual } = equalitiesOf(conditions, right.operator.columns, left.operator.columns);
  const isUnique = ({ operator }: Side, side: 'own' | 'other'): boolean =>
    operator instanceof TableScan && operator.isUniqueIn(equalities.map((equality) => equality[side]));
  const bounds = [
    isUnique(right, 'own') ? left.size : Number.POSITIVE_INFINITY,
    isUnique(left, 'other') ? right.size : Number.POSITIVE_INFINITY,
  ];
  const pairs =
    equalities.length === 0
      ? left.size * right.size
      : Math.min(...bounds, Math.max(left.size, right.size), left.size * right.size);
  return pairs * CONDITION_SHARE ** residual.length;
}

export async function prepareOuterJoin(
  run: Run,
  plan: Plan & { kind: 'outerJoin' },
  wanted: ReadonlySet<ColumnId>,
): Promise<Operator> {
  const [left, right] = await sidesOf(run, [plan.left, plan.right], columnsIn(plan.conditions, new Set(wanted)));
  const size = Math.max(left.size, plan.isFull ? right.size : 0, sizeOfJoin(left, right, plan.conditions));
  return joined(run, { ...left, isKept: true }, { ...right, isKept: plan.isFull }, plan.conditions, wanted, size)
    .operator;
}

/**
 * Starts from the smallest input, and each time adds the one that makes the smallest result; one with no condition
 * comes last.
 */
export async function prepareInnerJoins(
  run: Run,
  plan: Plan & { kind: 'joins' },
  wanted: ReadonlySet<ColumnId>,
): Promise<Operator> {
  const waiting = await sidesOf(run, plan.inputs, columnsIn(plan.conditions, new Set(wanted)));
  const owners = new Map(waiting.flatMap((side) => side.operator.columns.map((id) => [id, side])));
  let open = plan.conditions.map((condition) => ({
    condition,
    needs: new Set([...columnsIn([condition])].flatMap((id) => owners.get(id) ?? [])),
  }));
  const take = (side: Side): Side => {
    waiting.splice(waiting.indexOf(side), 1);
    for (const { needs } of open) needs.delete(side);
    return side;
  };
  let result = take(
    waiting.length === 2 ? waiting[0] : waiting.reduce((least, side) => (side.size < least.size ? side : least)),
  );
  while (waiting.length > 0) {
    const byOnlyNeed = new Map<Side, Expression[]>();
    for (const { condition, needs } of open) {
      if (needs.size === 1) {
        for (const side of needs) byOnlyNeed.set(side, [...(byOnlyNeed.get(side) ?? []), condition]);
      }
    }
    const choices = (byOnlyNeed.size > 0 ? [...byOnlyNeed.keys()] : waiting).map((side) => ({
      side,
      size: sizeOfJoin(result, side, byOnlyNeed.get(side) ?? []),
    }));
    const { side, size } = choices.reduce((best, choice) =>
      choice.size + choice.side.size < best.size + best.side.size ? choice : best,
    );
    take(side);
    const ready = open.filter(({ needs }) => needs.size === 0).map(({ condition }) => condition);
    open = open.filter(({ needs }) => needs.size > 0);
    result = joined(
      run,
      result,
      side,
      ready,
      columnsIn(
        open.map(({ condition }) => condition),
        new Set(wanted),
      ),
      size,
    );
  }
  return result.operator;
}
