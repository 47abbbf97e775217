import type { Row } from '../values/types.js';

/** Gives rows for their maker to fill. */
export type RowSupply = (count: number, width: number) => Row[];

export const freshRows: RowSupply = (count, width) => {
  const rows: Row[] = new Array(count);
  for (let place = 0; place < count; place++) rows[place] = new Array(width);
  return rows;
};

/**
 * Gives the same rows, all of one width, again and again. New rows for each batch would push the tables of a join or a
 * grouping out of the processor's cache (`npm run bench-sql`).
 */
export function reusedRows(): RowSupply {
  const rows: Row[] = [];
  return (count, width) => {
    while (rows.length < count) rows.push(new Array(width).fill(null));
    return rows.length === count ? rows : rows.slice(0, count);
  };
}
