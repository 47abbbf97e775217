/**
 * Settles how a column writes its numbers and dates: by a flag, else by its own cells, else by the file's other
 * columns. Where the choice changes a value and nothing settles it, the import stops.
 */
import type { DateOrder } from './date-spellings.js';
import type { DecimalMark } from './number-spellings.js';
import type { ReadOptions } from './options.js';
import type { Example, Poll, Profile } from './profile.js';
import { faultAt, type Note, type Rows, shown } from './row.js';
import type { Survey } from './survey.js';

const MARK_NAMES = { '.': 'point', ',': 'comma' };

export class Conventions {
  /** Those that the columns of the file need. */
  readonly #marks = new Set<DecimalMark>();
  readonly #orders = new Set<DateOrder>();

  constructor(
    private readonly rows: Rows,
    { profiles }: Survey,
    private readonly options: ReadOptions,
    private readonly note: Note,
  ) {
    for (const { numbers, moments, ranges, filled } of profiles.values()) {
      // Groups of digits without any fraction may be addresses or codes, and so are no evidence.
      for (const mark of evidenceOf(numbers, filled)) if (ranges[mark].scale > 0) this.#marks.add(mark);
      for (const order of evidenceOf(moments, filled)) this.#orders.add(order);
    }
  }

  markOf(name: string, { numbers }: Profile): DecimalMark {
    const { doubt, needed } = numbers;
    if (this.options.decimal !== undefined) return this.options.decimal;
    if (doubt === undefined) return needed.at(0) ?? '.';
    // Between commas, a stray "1,5" must not make thousands of every 1.234.
    if (needed.length === 1 && (needed[0] === '.' || this.rows.delimiter !== ',')) return needed[0];
    const mark = needed.length === 0 ? this.#markOfFile(doubt) : undefined;
    if (mark === undefined) {
      const problem = 'may have a decimal mark, or a mark between thousands';
      throw this.#ambiguous(name, doubt, problem, '--decimal point or --decimal comma');
    }
    if (!doubt.text.includes(mark)) {
      this.note(
        `${shown(name)}: ${shown(doubt.text)} was read with a decimal ${MARK_NAMES[mark]}, as other columns have`,
      );
    }
    return mark;
  }

  orderOf(name: string, { moments, dottedDate }: Profile): DateOrder {
    const { doubt, needed } = moments;
    if (this.options.dateOrder !== undefined) return this.options.dateOrder;
    if (doubt === undefined || needed.length === 1) return needed.at(0) ?? 'dmy';
    // Nobody puts the month first between dots.
    const usual: DateOrder[] = this.#orders.size === 0 && dottedDate !== undefined ? ['dmy'] : [...this.#orders];
    if (needed.length > 0 || usual.length !== 1) {
      throw this.#ambiguous(name, doubt, 'may have the day or the month first', '--date-order dmy or --date-order mdy');
    }
    this.note(`${shown(name)}: ${shown(doubt.text)} was read as ${usual[0]}; --date-order names another order`);
    return usual[0];
  }

  /** Files with semicolons come from where the comma is the decimal mark; elsewhere the point is taken for granted. */
  #markOfFile({ text }: Example): DecimalMark | undefined {
    const { delimiter } = this.rows;
    const marks = [...this.#marks];
    if (delimiter !== ';' && text.includes('.')) return delimiter === ',' || !marks.includes(',') ? '.' : undefined;
    return marks.length === 1 ? marks[0] : undefined;
  }

  #ambiguous(name: string, { line, text }: Example, problem: string, flags: string): Error {
    const hint = `Give ${flags}. In a new table, --text ${name} keeps the column as it is written.`;
    return faultAt(this.rows.name, line, `${shown(text)} in ${shown(name)} ${problem}`, hint);
  }
}

function evidenceOf<Way>(poll: Poll<Way>, filled: number): Way[] {
  return 2 * poll.total > filled ? poll.needed : [];
}
