/** Gets a table's rows from the shards, a page at a time. */

import type { ColumnPage } from '../../exec/columns.js';
import type { ColumnsRequest } from '../rpc.js';
import type { Row } from '../values/types.js';
import { compareKeys, type PageColumn, PageReader } from './pages.js';
import { freshRows } from './row-pool.js';
import { BATCH_ROWS, type Run } from './run.js';

/** All of a small table, in the order of its keys, which for most tables is that of their inserts. */
export function wholeTable(pages: readonly ColumnPage[], columns: readonly PageColumn[]): Row[] | undefined {
  if (!pages.every(({ isWhole }) => isWhole)) return undefined;
  const keyed = pages.flatMap((page) => {
    const reader = new PageReader(page, columns);
    return reader.take(page.count).map((row, place) => ({ row, key: reader.keys[place] }));
  });
  return keyed.sort((left, right) => compareKeys(left.key, right.key)).map(({ row }) => row);
}

/** Each worker's next page is asked for before its last one is read. */
export async function* readRows(
  run: Run,
  request: ColumnsRequest,
  columns: readonly PageColumn[],
  supply = freshRows,
  onPage: (page: ColumnPage) => void = () => {},
): AsyncIterable<readonly Row[]> {
  const firstPages = await run.rpc('columns', request);
  const whole = wholeTable(firstPages, columns);
  firstPages.forEach(onPage);
  if (whole !== undefined) return yield whole;
  const coming = firstPages.map((page, worker) => ({ worker, pages: Promise.resolve([page]) }));
  for (let next = coming.shift(); next !== undefined; next = coming.shift()) {
    const [{ worker }, [page]] = [next, await next.pages];
    if (page.next !== undefined) {
      const pages = run.rpc('columns', { ...request, worker, plan: { ...request.plan, after: page.next } });
      // The reader may stop before it gets there.
      pages.then(
        ([later]) => onPage(later),
        () => {},
      );
      coming.push({ worker, pages });
    }
    const reader = new PageReader(page, columns);
    for (let rows = reader.take(BATCH_ROWS, supply); rows.length > 0; rows = reader.take(BATCH_ROWS, supply)) {
      yield rows;
      if (run.pace.due()) await run.pace.pause();
    }
  }
}
