import type { Row } from '../values/types.js';
import { Ordering } from './ordering.js';
import type { Operator, Run } from './run.js';
import { TableScan, type Top } from './scan.js';

/** A line for each operator, under the one that reads it; and then those of the subqueries. */
export async function explained(run: Run, operator: Operator): Promise<Row[]> {
  const lines = await linesOf(run, operator, '', undefined);
  const seen = new Set<string>();
  // Preparing a subquery may add those within it.
  for (const prepared of run.subqueries) {
    const own = await linesOf(run, await prepared(), '  ', undefined);
    if (seen.size < seen.add(own.join()).size) lines.push('Subquery', ...own);
  }
  return lines.map((line) => [line]);
}

async function linesOf(run: Run, operator: Operator, indent: string, top: Top | undefined): Promise<string[]> {
  const label = await (operator instanceof TableScan ? operator.describe(top) : operator.describe());
  const actual = run.counts?.get(operator);
  const expected = Math.ceil(await operator.estimate());
  const rows = `(expected rows: ${expected}${actual === undefined ? '' : `, actual rows: ${actual}`})`;
  const lines = label === '' ? [] : [`${indent}${label} ${rows}`];
  const ownTop = operator instanceof Ordering ? await operator.top() : undefined;
  for (const input of operator.inputs) {
    lines.push(...(await linesOf(run, input, label === '' ? indent : `${indent}  `, ownTop)));
  }
  return lines;
}
