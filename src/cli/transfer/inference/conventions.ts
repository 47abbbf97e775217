/**
 * Settles how a column writes its numbers and dates: by a flag, else by its own cells. Other columns settle nothing,
 * since they may come from elsewhere. Where the choice changes a value and nothing settles it, the import stops.
 */

import type { ReadOptions } from '../options.js';
import { faultAt, type Note, type Rows, shown } from '../rows/row.js';
import type { DateOrder } from './date-spellings.js';
import type { DecimalMark } from './number-spellings.js';
import type { Example, Profile } from './profile.js';
import type { Survey } from './survey.js';

export class Conventions {
  /** Whether nothing in the file suggests that the point in 1.234 stands between thousands. */
  readonly #trustsPoints: boolean;

  constructor(
    private readonly rows: Rows,
    { profiles }: Survey,
    private readonly options: ReadOptions,
    private readonly note: Note,
  ) {
    // Between commas, "3,5" is as likely a list.
    const hasDecimalCommas = ({ numbers, ranges, filled, grouped }: Profile): boolean =>
      2 * numbers.total > filled &&
      numbers.needed.includes(',') &&
      ranges[','].scale > 0 &&
      (rows.delimiter !== ',' || grouped['.'] !== undefined);
    // Files with semicolons come from where the comma is the decimal mark.
    this.#trustsPoints = rows.delimiter !== ';' && ![...profiles.values()].some(hasDecimalCommas);
  }

  /** A mark stands between thousands only if some cell of the column can be read in no other way. */
  markOf(name: string, { numbers, doubtful, grouped }: Profile): DecimalMark {
    if (this.options.decimal !== undefined) return this.options.decimal;
    const { needed } = numbers;
    const [mark = '.'] = needed;
    const other = mark === '.' ? ',' : '.';
    // Between commas, a stray "1,5" may be a list, and so is no proof.
    const isProven = needed.length === 1 && (mark === '.' || this.rows.delimiter !== ',' || grouped['.'] !== undefined);
    const isTrusted = isProven || (needed.length === 0 && this.#trustsPoints);
    const doubt = isTrusted ? (grouped[other] === undefined ? doubtful[other] : undefined) : numbers.doubt;
    if (doubt === undefined) return mark;
    const problem = 'may have a decimal mark, or a mark between thousands';
    throw this.#ambiguous(name, doubt, problem, '--decimal point or --decimal comma');
  }

  /** For a column whose type is open. Without a fraction anywhere, 101,102,103 is as likely a list as a number. */
  checkIsNoList(name: string, { ranges, grouped }: Profile): void {
    const cell = grouped[','];
    if (cell === undefined || ranges['.'].scale > 0 || this.options.decimal !== undefined) return;
    throw this.#ambiguous(name, cell, 'may be a list, or have commas between thousands', '--decimal point for numbers');
  }

  orderOf(name: string, { moments, dateMarks }: Profile): DateOrder {
    const { doubt, needed } = moments;
    if (this.options.dateOrder !== undefined) return this.options.dateOrder;
    // Dates that are punctuated differently say nothing about each other.
    if (doubt === undefined || (needed.length === 1 && dateMarks.size === 1)) return needed.at(0) ?? 'dmy';
    // Nobody puts the month first between dots.
    if (needed.length > 0 || dateMarks.size > 1 || !dateMarks.has('.')) {
      throw this.#ambiguous(name, doubt, 'may have the day or the month first', '--date-order dmy or --date-order mdy');
    }
    this.note(`${shown(name)}: ${shown(doubt.text)} was read as dmy; --date-order names another order`);
    return 'dmy';
  }

  #ambiguous(name: string, { line, text }: Example, problem: string, flags: string): Error {
    const hint = `Give ${flags}. In a new table, --text ${name} keeps the column as it is written.`;
    return faultAt(this.rows.name, line, `${shown(text)} in ${shown(name)} ${problem}`, hint);
  }
}
