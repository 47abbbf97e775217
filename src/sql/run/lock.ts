/** FOR UPDATE and its kin. */

import { constant } from '../plan/expressions.js';
import type { ColumnId, LockPlan } from '../plan/plan.js';
import { limited } from '../plan/rewrite.js';
import { columnsIn } from '../plan/walk.js';
import { INTEGER, type Row } from '../values/types.js';
import { compile } from './compile.js';
import { compileRange } from './ordering.js';
import type { Operator, Run } from './run.js';

/** Beyond a limit, so many rows are read in case some are skipped; each further try reads this many times more. */
const SPARE_ROWS = 64;
const GROWTH = 16;

export async function prepareLock(run: Run, plan: LockPlan, wanted: ReadonlySet<ColumnId>): Promise<Operator> {
  const needed = columnsIn([plan.key], new Set(wanted));
  const whole = await run.prepare(plan.input, needed);
  const [keyOf, range] = [compile(run, plan.key, whole.columns), compileRange(run, plan.limits)];
  const { mode, ifLocked, schema } = plan;

  /** The first so many of the rows that it can lock. */
  async function lock(rows: readonly Row[], count: number): Promise<Row[]> {
    const keys = await run.map(rows, keyOf);
    const asked = keys.flatMap((key) => (key === null ? [] : [String(key)]));
    const locked = await run.rpc('lockRows', { tableId: schema.definition.id, keys: asked, mode, ifLocked, count });
    let place = 0;
    return rows.filter((_, row) => keys[row] === null || locked[place++]).slice(0, count);
  }

  /** The shards can then keep to their first rows. */
  async function firstRows(count: number): Promise<Row[]> {
    const input = await run.prepare(limited(plan.input, constant(INTEGER, count), undefined), needed);
    const [holding, places] = [run.holding(), whole.columns.map((id) => input.columns.indexOf(id))];
    const rows = await run.collect(run.rowsOf(input), holding).finally(() => holding.release());
    return rows.map((row) => places.map((place) => row[place] ?? null));
  }

  return {
    columns: whole.columns,
    inputs: [whole],
    estimate: () => whole.estimate(),
    describe: () => `Lock rows of ${schema.definition.name}`,
    async *rows() {
      const { end } = await range();
      if (!Number.isSafeInteger(end * GROWTH)) {
        for await (const batch of run.rowsOf(whole)) yield await lock(batch, batch.length);
        return;
      }
      // A further try starts over, and meets the rows that it has locked already as its own.
      for (let count = end + (ifLocked === 'skip' ? SPARE_ROWS : 0); ; count *= GROWTH) {
        const candidates = await firstRows(count);
        const locked = await lock(candidates, end);
        if (locked.length === end || candidates.length < count) return yield locked;
      }
    },
  };
}
