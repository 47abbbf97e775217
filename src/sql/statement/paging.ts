/** Renders a query's rows a page at a time, so that a result of any size takes the memory of one. */

import { Budget } from '../../exec/budget.js';
import { type Format, render } from '../render.js';
import type { Rows } from '../result.js';
import type { Rendered } from '../rpc.js';
import type { Run } from '../run/run.js';
import { bytesOfValue } from '../values/compare.js';
import type { Row } from '../values/types.js';

/** A page of large rows ends early, and so needs no budget. */
const PAGE_BYTES = 4 * 2 ** 20;

/** Hands over all pages but the last, which it returns. That one is empty only if the result is. */
export async function renderInPages(
  run: Run,
  { columns, batches }: Rows,
  format: Format,
  pageRows: number,
): Promise<Rendered> {
  let [page, bytes]: [Row[], number] = [[], 0];
  const renderPage = (): Promise<Rendered> =>
    render({ rows: { columns, batches: [page] } }, format, new Budget(Number.POSITIVE_INFINITY), run.pace);
  for await (const batch of batches) {
    for (const row of batch) {
      if (page.length === pageRows || bytes >= PAGE_BYTES) {
        await run.rpc('page', await renderPage());
        [page, bytes] = [[], 0];
      }
      page.push(row);
      for (const value of row) bytes += bytesOfValue(value);
    }
  }
  return renderPage();
}
