/** Merges the workers' printed rows into one page. */

import { asBuffer, type ByteString, type ByteWriter } from '../../base/bytes.js';
import type { RankedRows } from '../../plan/plan.js';
import { type Pace, ROWS_PER_CHECK } from '../../storage/pacer.js';
import { byRisingKey, MergeQueue } from './merge-queue.js';

export interface Page {
  readonly rowCount: number;
  readonly lastRank: ByteString | undefined;
}

interface Source {
  readonly rows: RankedRows;
  readonly text: Buffer;
  next: number;
  key: ByteString;
}

/** Writes the rows to `out`, each followed by the separator. */
export async function mergeRows(
  out: ByteWriter,
  parts: readonly RankedRows[],
  offset: number,
  limit: number,
  separator: number | undefined,
  pace: Pace,
): Promise<Page> {
  const queue = new MergeQueue<Source>(byRisingKey);
  for (const rows of parts) {
    if (rows.ends.length > 0) {
      queue.add({ rows, text: asBuffer(rows.text), next: 0, key: rows.ranks.slice(0, rows.rankEnds[0]) });
    }
  }
  let lastRank: ByteString | undefined;
  let seen = 0;
  for (let source = queue.first; source !== undefined && seen < offset + limit; source = queue.first) {
    const { ranks, rankEnds, ends } = source.rows;
    if (seen++ >= offset) {
      out.range(source.text, source.next === 0 ? 0 : ends[source.next - 1], ends[source.next]);
      if (separator !== undefined) out.byte(separator);
      lastRank = source.key;
    }
    const hasMore = ++source.next < ends.length;
    if (hasMore) source.key = ranks.slice(rankEnds[source.next - 1], rankEnds[source.next]);
    queue.advanceFirst(hasMore);
    if (seen % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  return { rowCount: Math.max(0, seen - offset), lastRank };
}
