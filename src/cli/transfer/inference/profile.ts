/** What the cells of one column have in common, gathered in constant memory. */
import { SECOND_DIGITS } from '../../../types/arithmetic/calendar.js';
import type { CellKind } from '../rows/row.js';
import { isBoolean, TIME_OF_DAY } from './cell-meanings.js';
import { type DateOrder, fractionDigits, isIsoMoment, readMoment } from './date-spellings.js';
import { DOUBLE_DIGITS, NumberRange } from './number-range.js';
import { type DecimalMark, plainDecimals, readNumber } from './number-spellings.js';

/** After so many cells of plain text, and few others, a column needs no further look. */
const CELLS_TO_SETTLE_TEXT = 1000;
/** As export and SQL write them, so that a string which becomes a date reads back the same. */
const JSON_MOMENT = /^.{10}(?:T.{8}(?:\.(?!000)\d{3})?Z)?$/;

export interface Example {
  readonly line: number;
  readonly text: string;
}

/** Counts the cells that can be read in one of two ways, or in both. */
export class Poll<Way> {
  /** Cells that can be read in some way. */
  total = 0;
  /** The first cell that means something else in each way. */
  doubt: Example | undefined;
  /** For each way, the cells that only it can read. */
  readonly #only = [0, 0];

  constructor(readonly ways: readonly [Way, Way]) {}

  add(first: string | undefined, second: string | undefined, line: number, text: string): boolean {
    if (first === undefined && second === undefined) return false;
    this.total++;
    if (first === undefined || second === undefined) this.#only[first === undefined ? 1 : 0]++;
    else if (first !== second) this.doubt ??= { line, text };
    return true;
  }

  /** The ways that some cell needs, the more often needed first. */
  get needed(): Way[] {
    const ways = this.ways.filter((_, at) => this.#only[at] > 0);
    return this.#only[1] > this.#only[0] ? ways.reverse() : ways;
  }
}

export interface Expectation {
  /** `any` is for a column whose type is yet to be inferred, and `nothing` for one that takes its cells as they are. */
  readonly type: 'any' | 'number' | 'moment' | 'nothing';
  readonly dateOrder: DateOrder | undefined;
}

export class Profile {
  /** Cells that are not NULL. */
  filled = 0;
  booleans = 0;
  times = 0;
  /** Cells that JSON gave as strings, and as anything else. */
  strings = 0;
  otherJson = 0;
  readonly numbers = new Poll<DecimalMark>(['.', ',']);
  readonly ranges = { '.': new NumberRange(), ',': new NumberRange() };
  /** For each mark, the first number in which it must stand between thousands, and the first in which it may. */
  readonly grouped: Partial<Record<DecimalMark, Example>> = {};
  readonly doubtful: Partial<Record<DecimalMark, Example>> = {};
  readonly moments: Poll<DateOrder>;
  /** What stands between day and month, in the dates whose order matters. */
  readonly dateMarks = new Set<string>();
  hasTimeOfDay = false;
  hasBareDate = false;
  /** The first of each. */
  zoned: Example | undefined;
  plainText: Example | undefined;
  /** Would be a date, given the order. */
  unreadDate: Example | undefined;
  #plainTexts = 0;

  constructor(private readonly expects: Expectation) {
    const { dateOrder } = expects;
    this.moments = new Poll(dateOrder === undefined ? ['dmy', 'mdy'] : [dateOrder, dateOrder]);
  }

  add(text: string, kind: CellKind, line: number): void {
    if (kind === 'null' || (text === '' && kind === 'quoted')) return;
    this.filled++;
    const { type } = this.expects;
    if (type === 'any') this.#infer(text, kind, line);
    else if (kind === 'number' || type === 'nothing') return;
    else if (type === 'number') this.#addNumber(text.trim(), line, true);
    else this.#addMoment(text.trim(), line);
  }

  #infer(text: string, kind: CellKind, line: number): void {
    if (kind === 'string') this.strings++;
    else if (kind !== 'bare' && kind !== 'quoted') this.otherJson++;
    if (this.#plainTexts > CELLS_TO_SETTLE_TEXT && 2 * this.#plainTexts > this.filled) this.#plainTexts++;
    else if (!this.#addTyped(text, kind, line)) {
      this.#plainTexts++;
      this.plainText ??= { line, text };
      if (kind !== 'quoted' && this.filled === 1 && isDateInSomeOrder(text)) this.unreadDate = { line, text };
    }
  }

  #addTyped(text: string, kind: CellKind, line: number): boolean {
    if (kind === 'quoted' || kind === 'nested') return false;
    if (kind === 'number') return this.#addJsonNumber(text, line);
    if (kind === 'string') {
      const mayBeMoment = this.expects.dateOrder !== undefined || (isIsoMoment(text) && JSON_MOMENT.test(text));
      return mayBeMoment && this.#addMoment(text, line);
    }
    if (isIsoMoment(text)) return this.#countMoment(text, text, line, text);
    if (isBoolean(text)) this.booleans++;
    else if (this.#addNumber(text, line, false)) return true;
    else if (TIME_OF_DAY.test(text)) this.times++;
    else return this.#addMoment(text, line);
    return true;
  }

  #addJsonNumber(text: string, line: number): boolean {
    const number = readNumber(text, '.', true);
    if (number !== undefined) this.ranges['.'].add(number);
    return this.numbers.add(number, number, line, text);
  }

  #addNumber(text: string, line: number, isExpected: boolean): boolean {
    const decimals = text.length <= DOUBLE_DIGITS ? plainDecimals(text) : -1;
    // Three decimals could also be thousands, beside a decimal comma.
    if (decimals >= 0 && decimals !== 3) return this.#addShortNumber(text, decimals, line);
    const [withPoint, withComma] = [readNumber(text, '.', isExpected), readNumber(text, ',', isExpected)];
    if (withPoint !== undefined) this.ranges['.'].add(withPoint);
    if (withComma !== undefined) this.ranges[','].add(withComma);
    const examples = withPoint === undefined || withComma === undefined ? this.grouped : this.doubtful;
    if (withPoint !== undefined && text.includes(',')) examples[','] ??= { line, text };
    if (withComma !== undefined && text.includes('.')) examples['.'] ??= { line, text };
    return this.numbers.add(withPoint, withComma, line, text);
  }

  #addShortNumber(text: string, decimals: number, line: number): boolean {
    this.ranges['.'].addShort(text, decimals);
    if (decimals === 0) this.ranges[','].addShort(text, decimals);
    return this.numbers.add(text, decimals === 0 ? text : undefined, line, text);
  }

  #addMoment(text: string, line: number): boolean {
    if (isIsoMoment(text)) return this.#countMoment(text, text, line, text);
    const [first, second] = this.moments.ways.map((order) => {
      const moment = readMoment(text, order, this.expects.dateOrder !== undefined);
      return moment !== undefined && fractionDigits(moment) <= SECOND_DIGITS ? moment : undefined;
    });
    if (first !== second) this.dateMarks.add(/\d([-/.])/.exec(text)?.[1] ?? '');
    return this.#countMoment(first, second, line, text);
  }

  #countMoment(first: string | undefined, second: string | undefined, line: number, text: string): boolean {
    const moment = first ?? second ?? '';
    this.hasBareDate ||= moment.length === 10;
    if (moment.length > 10) {
      this.hasTimeOfDay = true;
      if (moment.at(-3) === ':' && moment.length > 19) this.zoned ??= { line, text };
    }
    return this.moments.add(first, second, line, text);
  }
}

export function isDateInSomeOrder(text: string): boolean {
  const moment = readMoment(text, 'dmy', true) ?? readMoment(text, 'mdy', true) ?? readMoment(text, 'ymd', true);
  return moment !== undefined && fractionDigits(moment) <= SECOND_DIGITS;
}
