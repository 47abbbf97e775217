/** Holds the rows that a statement is to write until all have been read: in memory, or beyond that in a file. */

import { deserialize, serialize } from 'node:v8';
import { SpillFile } from '../../storage/disk/spill-file.js';
import { ROWS_PER_CHECK } from '../../storage/pacer.js';
import type { Holding, Run } from '../run/run.js';
import type { Row } from '../values/types.js';

/** Of the statement's memory. A batch is held several times over while it is written. */
const BATCH_SHARE = 1 / 16;

/** Rows with only plain values can go to a file; without `maySplit` they all come as one batch. */
export async function spool(
  run: Run,
  source: AsyncIterable<readonly Row[]>,
  maySplit: boolean,
  write: (rows: Row[]) => Promise<void>,
): Promise<void> {
  const { host, spillFolder, budget } = run.parts;
  const [file, holding, ends] = [new SpillFile(host, spillFolder), run.holding(), [0]];
  try {
    let rows: Row[] = [];
    for await (const batch of source) {
      for (let first = 0; first < batch.length; first += ROWS_PER_CHECK) {
        const some = batch.slice(first, first + ROWS_PER_CHECK);
        holding.addRows(some);
        rows.push(...some);
        if (!maySplit || holding.bytes < BATCH_SHARE * budget.limitBytes || !rows.every(isPlain)) continue;
        const [bytes, start] = [serialize(rows), ends[ends.length - 1]];
        file.write(bytes, start);
        ends.push(start + bytes.length);
        rows = [];
        holding.release();
      }
    }
    for (let place = 1; place < ends.length; place++) {
      const batch: Row[] = deserialize(file.read(ends[place - 1], ends[place] - ends[place - 1]));
      hold(holding, batch);
      await write(batch);
    }
    hold(holding, rows);
    if (rows.length > 0 || ends.length === 1) await write(rows);
    holding.release();
  } finally {
    file.close();
  }
}

function isPlain(row: Row): boolean {
  return row.every((value) => value === null || typeof value !== 'object');
}

/** In place of what it held. */
function hold(holding: Holding, rows: Row[]): void {
  holding.release();
  holding.addRows(rows);
  // They are held twice more, as cells and as mutations.
  holding.add(2 * holding.bytes);
}
