/** The types that hold dates and times. */
import type { ByteWriter } from '../../base/bytes.js';
import {
  type Exact,
  parseDecimal,
  parseShortDecimal,
  scaleDecimal,
  toExact,
  writeDigits,
  writeScaled,
} from '../../base/numbers.js';
import {
  dateOfDigits,
  dayOf,
  digitsOfDate,
  digitsOfTime,
  digitsOfTimestamp,
  expandCompact,
  isInCalendar,
  MILLISECOND_US,
  microsecondsOf,
  pastStep,
  printTime,
  readIso,
  SECOND_DIGITS,
  stepOf,
  stepsIn,
  timeOfDigits,
  timestampOfDigits,
  timestampOfMs,
} from '../arithmetic/calendar.js';
import { dateOf, localDatetime, parseDatetime, TIME_OF_DAY, utcDatetime } from '../arithmetic/dates.js';
import { type Field, invalidValue, outOfRange, type Shape, shortText } from '../field.js';
import { type CellReader, type CellWriter, defineType, type FieldType, type SqlForm } from '../field-type.js';
import { asExact, asNumber } from '../narrow.js';
import { DATE } from '../value.js';

const MILLISECOND_DIGITS = 3;
const CLOCK = /^([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,6})0*)?)?$/;

/** Kept as the number yyyyMMdd, or yyyyMMddHHmmss. */
function parseMoment(field: Field, bytes: Buffer, start: number, end: number): number {
  const [datetime, isDate] = [parseDatetime(bytes, start, end), field.type === 'date'];
  if (Number.isNaN(datetime)) {
    throw invalidValue(
      field,
      `a real ${field.type}, such as 2026-01-31${isDate ? '' : ' 23:59:00'}`,
      bytes,
      start,
      end,
    );
  }
  if (field.isStrict && ((isDate && datetime % TIME_OF_DAY !== 0) || hasFraction(bytes, start, end))) {
    throw invalidValue(field, isDate ? 'a date without a time' : 'whole seconds', bytes, start, end);
  }
  return isDate ? dateOf(datetime) : datetime;
}

function hasFraction(bytes: Buffer, start: number, end: number): boolean {
  return end - start > 'yyyyMMddHHmmss'.length && /\.\d*[1-9]/.test(shortText(bytes, start, end));
}

function momentType(family: 'date' | 'datetime', sql: Partial<SqlForm>): FieldType {
  const [storage, size, digits] = family === 'date' ? (['int32', 4, 8] as const) : (['int64', 6, 14] as const);
  const print = (out: ByteWriter, _field: Field, value: Exact): void => writeDigits(out, Number(value), digits);
  return defineType({ storage, family, size, isBase: true, omitsEmpty: true, parse: parseMoment, print, sql });
}

/** ISO 8601 as whole milliseconds since 1970. NaN for anything else. */
export function parseInstant(text: string): number {
  const timestamp = readIso(text)?.timestamp;
  return timestamp !== undefined && fits(timestamp, MILLISECOND_DIGITS) ? millisecondsOf(timestamp) : Number.NaN;
}

function millisecondsOf(timestamp: Exact): number {
  return stepsIn(timestamp, MILLISECOND_US);
}

function fits(microseconds: Exact, precision: number): boolean {
  return pastStep(microseconds, stepOf(precision)) === 0;
}

/** The digits of a second that a `timestamp` holds. */
export function timestampDigits({ precision, scale }: Shape): number {
  return precision ?? MILLISECOND_DIGITS + scale;
}

/** From milliseconds since 1970, or from ISO 8601. */
function readTimestamp(bytes: Buffer, start: number, end: number): Exact | undefined {
  const wholeMs = parseShortDecimal(bytes, start, end, 0);
  if (!Number.isNaN(wholeMs)) return timestampOfMs(wholeMs);
  const text = shortText(bytes, start, end);
  const decimal = parseDecimal(text);
  if (decimal === undefined) return readIso(text)?.timestamp;
  const { floor, ceiling } = scaleDecimal(decimal, MILLISECOND_DIGITS);
  return floor === ceiling ? toExact(floor) : undefined;
}

/** Kept as milliseconds times 10^scale. The scale is 0 or 3. */
function parseTimestamp(field: Field, bytes: Buffer, start: number, end: number): Exact {
  const [timestamp, digits] = [readTimestamp(bytes, start, end), timestampDigits(field)];
  if (timestamp === undefined || !fits(timestamp, digits)) {
    const expected =
      field.scale === 0
        ? 'whole milliseconds since 1970, or a moment such as 2026-01-31T23:59:00.250Z'
        : `milliseconds since 1970, or a moment such as 2026-01-31T23:59:00Z, to ${digits} decimals of a second`;
    throw invalidValue(field, expected, bytes, start, end);
  }
  if (!isInCalendar(dayOf(timestamp))) throw outOfRange(field, 'a moment in the years 1 to 9999', bytes, start, end);
  return field.scale === 0 ? millisecondsOf(timestamp) : timestamp;
}

/** A wall-clock time, kept as the milliseconds that it would be in UTC: its 17 digits would not fit a double. */
function parseDatetimeMs(field: Field, bytes: Buffer, start: number, end: number): number {
  const moment = readIso(expandCompact(shortText(bytes, start, end)));
  if (moment?.hasOffset === false && fits(moment.timestamp, MILLISECOND_DIGITS)) {
    return millisecondsOf(moment.timestamp);
  }
  throw invalidValue(field, 'a real datetime without a zone, such as 2026-01-31 23:59:00.250', bytes, start, end);
}

function printDatetimeMs(out: ByteWriter, _field: Field, value: Exact): void {
  out.latin1(new Date(Number(value)).toISOString().replace(/\D/g, ''));
}

/** As microseconds since midnight. */
function readClock(field: Field, precision: number, bytes: Buffer, start: number, end: number): number {
  const [, hours, minutes, seconds = '00', fraction] = CLOCK.exec(shortText(bytes, start, end)) ?? [];
  const time = timeOfDigits(Number(hours + minutes + seconds)) + microsecondsOf(fraction);
  if (hours !== undefined && fits(time, precision)) return time;
  const unit = precision === 0 ? 'in whole seconds' : `with at most ${precision} decimals`;
  throw invalidValue(field, `a time of day ${unit}, such as 23:59:00`, bytes, start, end);
}

/** A clock's reading, as text that the field takes. Unless `isUtc`, a type without a zone gets the local time. */
export function clockText(field: Field, epochMs: number, isUtc: boolean): string {
  if (field.type === 'timestamp') {
    const stepMs = Math.max(1, stepOf(timestampDigits(field)) / MILLISECOND_US);
    return String(Math.round(epochMs / stepMs) * stepMs);
  }
  const datetime = (isUtc ? utcDatetime : localDatetime)(epochMs);
  if (field.type === 'date') return String(dateOf(datetime));
  return datetime + (field.type === 'datetimems' ? String(epochMs % 1000).padStart(3, '0') : '');
}

function isPrecision(sizes: readonly number[]): boolean {
  return sizes.length === 1 && sizes[0] <= SECOND_DIGITS;
}

/** A field that SQL did not size goes by the plain name, which declares a column that holds all its values. */
function shownPrecision({ isStrict, precision }: Field, digits: number): number[] {
  return digits < SECOND_DIGITS && (isStrict || precision !== undefined) ? [digits] : [];
}

const readMilliseconds: CellReader = (cell) => timestampOfMs(asExact(cell));
const writeMilliseconds: CellWriter = (value) => millisecondsOf(asExact(value));

export const TIME_TYPES = {
  date: momentType('date', {
    names: ['date'],
    typeOf: () => DATE,
    readerOf: () => (cell) => (cell === 0 ? null : dateOfDigits(asNumber(cell))),
    writerOf: () => (value) => digitsOfDate(asNumber(value)),
  }),
  datetime: momentType('datetime', {
    names: ['datetime'],
    typeOf: () => ({ kind: 'timestamp', isZoned: false, precision: 0 }),
    readerOf: () => (cell) => (cell === 0 ? null : timestampOfDigits(asNumber(cell))),
    writerOf: () => (value) => digitsOfTimestamp(asExact(value)),
  }),
  datetimems: defineType({
    storage: 'int64',
    family: 'datetimems',
    size: 8,
    parse: parseDatetimeMs,
    print: printDatetimeMs,
    sql: {
      names: ['datetimems'],
      typeOf: () => ({ kind: 'timestamp', isZoned: false, precision: MILLISECOND_DIGITS }),
      readerOf: () => readMilliseconds,
      writerOf: () => writeMilliseconds,
    },
  }),
  timestamp: defineType({
    storage: 'int64',
    family: 'timestamp',
    size: 8,
    quoted: false,
    parse: parseTimestamp,
    print: (out, field, value) => writeScaled(out, value, field.scale),
    sizing: {
      usage: `write timestamp:P, P from 0 to ${SECOND_DIGITS}`,
      shapeOf(sizes) {
        const [precision = MILLISECOND_DIGITS] = sizes;
        if (sizes.length > 0 && !isPrecision(sizes)) return undefined;
        return precision === MILLISECOND_DIGITS ? {} : { precision, scale: SECOND_DIGITS - MILLISECOND_DIGITS };
      },
      sizesOf: ({ precision }) => (precision === undefined ? [] : [precision]),
    },
    sql: {
      names: ['timestamp', 'timestamptz'],
      specOf: ([precision = SECOND_DIGITS]) => `timestamp:${precision}`,
      sizesOf: (field) => shownPrecision(field, timestampDigits(field)),
      typeOf: (field) => ({ kind: 'timestamp', isZoned: true, precision: timestampDigits(field) }),
      readerOf: ({ scale }) => (scale === 0 ? readMilliseconds : undefined),
      writerOf: ({ scale }) => (scale === 0 ? writeMilliseconds : asExact),
    },
  }),
  timeus: defineType({
    storage: 'int64',
    family: 'timeus',
    size: 8,
    parse: (field, bytes, start, end) => readClock(field, field.precision ?? SECOND_DIGITS, bytes, start, end),
    print: (out, _field, value) => out.latin1(printTime(Number(value))),
    sizing: {
      usage: `write timeus:P, P from 0 to ${SECOND_DIGITS}`,
      shapeOf(sizes) {
        if (sizes.length > 0 && !isPrecision(sizes)) return undefined;
        return sizes[0] < SECOND_DIGITS ? { precision: sizes[0] } : {};
      },
      sizesOf: ({ precision }) => (precision === undefined ? [] : [precision]),
    },
    sql: {
      names: ['time'],
      specOf: ([precision = SECOND_DIGITS]) => (precision === 0 ? 'time' : `timeus:${precision}`),
      typeOf: ({ precision = SECOND_DIGITS }) => ({ kind: 'time', precision }),
    },
  }),
  /** Kept as the number HHmmss. */
  time: defineType({
    storage: 'int32',
    family: 'time',
    size: 3,
    parse: (field, bytes, start, end) => digitsOfTime(readClock(field, 0, bytes, start, end)),
    print: (out, _field, value) => out.latin1(printTime(timeOfDigits(Number(value)))),
    sql: {
      names: ['time'],
      sizesOf: (field) => shownPrecision(field, 0),
      typeOf: () => ({ kind: 'time', precision: 0 }),
      readerOf: () => (cell) => timeOfDigits(asNumber(cell)),
      writerOf: () => (value) => digitsOfTime(asNumber(value)),
    },
  }),
};
