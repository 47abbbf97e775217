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
  const counts = {
    'expected rows': Math.ceil(await operator.estimate()),
    'actual rows': run.counts?.get(operator),
    'rows read': run.counts && operator instanceof TableScan ? operator.rowsRead : undefined,
  };
  const rows = Object.entries(counts).flatMap(([name, count]) => (count === undefined ? [] : `${name}: ${count}`));
  const lines = label === '' ? [] : [`${indent}${label} (${rows.join(', ')})`];
  const ownTop = operator instanceof Ordering ? await operator.top() : undefined;
  for (const input of operator.inputs) {
    lines.push(...(await linesOf(run, input, label === '' ? indent : `${indent}  `, ownTop)));
  }
  return lines;
}
