/**
 * An ISO 8601 duration. Months, days and clock time are kept apart, since neither converts exactly into another:
 *   length in whole milliseconds, with a month as 30 days | further microseconds * 2^48 + months | days | milliseconds
 * Each is an i64, big-endian with the sign bit flipped, so cells sort by length.
 */
import { type ByteString, bytesOf } from '../../base/bytes.js';
import type { Exact } from '../../base/numbers.js';
import {
  DAY_US,
  HOUR_US,
  MILLISECOND_US,
  MINUTE_US,
  microsecondsOf,
  pastStep,
  SECOND_US,
  stepsIn,
  timestampAt,
  timestampOfMs,
} from '../arithmetic/calendar.js';
import { addExact, divideExact, multiplyExact, negateExact, remainderExact } from '../arithmetic/integers.js';
import { type Field, invalidValue, outOfRange, shortText } from '../field.js';
import { defineType } from '../field-type.js';
import { asInterval, asText } from '../narrow.js';
import { INTERVAL, Interval } from '../value.js';

const DATE_PARTS = /(?:(-?\d+)Y)?(?:(-?\d+)M)?(?:(-?\d+)W)?(?:(-?\d+)D)?/;
const TIME_PARTS = /(?:(-?\d+)H)?(?:(-?\d+)M)?(?:(-?\d+)(?:[.,](\d{1,6})0*)?S)?/;
const DURATION = new RegExp(`^([+-]?)P(?!$)${DATE_PARTS.source}(?:T(?!$)${TIME_PARTS.source})?$`, 'i');
const BIAS = 2n ** 63n;
const MONTH_BITS = 48;
const CELL_BYTES = 32;

export const MONTH_DAYS = 30;
/** What each part holds: 10000 years. */
export const MAX_INTERVAL_DAYS = 3_660_000;

/** What intervals are compared by, in microseconds. */
export function lengthOf({ months, days, microseconds }: Interval): Exact {
  return timestampAt(months * MONTH_DAYS + days, microseconds);
}

function parse(field: Field, bytes: Buffer, start: number, end: number): Interval {
  const match = DURATION.exec(shortText(bytes, start, end));
  if (match === null) throw invalidValue(field, 'an ISO 8601 duration, such as P1DT2H30M', bytes, start, end);
  const sign = match[1] === '-' ? -1 : 1;
  const [years, months, weeks, days, hours, minutes, seconds] = match
    .slice(2, 9)
    .map((part) => sign * Number(part ?? 0));
  const fraction = (match[8]?.startsWith('-') ? -sign : sign) * microsecondsOf(match[9]);
  const spansInDays = [360 * years, 30 * months, 7 * weeks, days, hours / 24, minutes / 1440, seconds / 86_400];
  if (spansInDays.some((span) => Math.abs(span) > MAX_INTERVAL_DAYS)) {
    throw outOfRange(field, 'a duration of at most 10000 years', bytes, start, end);
  }
  const clock = addExact(multiplyExact(3600 * hours + 60 * minutes + seconds, SECOND_US), fraction);
  return new Interval(12 * years + months, 7 * weeks + days, clock);
}

function cellOf(interval: Interval): ByteString {
  const { months, days, microseconds } = interval;
  const words = [
    stepsIn(lengthOf(interval), MILLISECOND_US),
    (BigInt(pastStep(microseconds, MILLISECOND_US)) << BigInt(MONTH_BITS)) + BigInt(months),
    days,
    stepsIn(microseconds, MILLISECOND_US),
  ];
  const bytes = Buffer.allocUnsafe(CELL_BYTES);
  for (const [place, word] of words.entries()) bytes.writeBigUInt64BE(BigInt(word) + BIAS, 8 * place);
  return bytes.toString('latin1');
}

function intervalAt(bytes: Buffer, start = 0): Interval {
  const [mixed, days, milliseconds] = [8, 16, 24].map((offset) => bytes.readBigUInt64BE(start + offset) - BIAS);
  const months = BigInt.asIntN(MONTH_BITS, mixed);
  const further = Number((mixed - months) >> BigInt(MONTH_BITS));
  return new Interval(Number(months), Number(days), addExact(timestampOfMs(Number(milliseconds)), further));
}

export function printInterval(interval: Interval): string {
  const parts = [interval.months, interval.days, interval.microseconds];
  const negative = parts.some((part) => part < 0) && parts.every((part) => part <= 0);
  const [months, days, clock] = negative ? parts.map(negateExact) : parts;
  const unit = (amount: Exact, letter: string): string => (amount === 0 ? '' : amount + letter);
  const date = unit(divideExact(months, 12), 'Y') + unit(remainderExact(months, 12), 'M') + unit(days, 'D');
  const time =
    unit(divideExact(clock, HOUR_US), 'H') +
    unit(divideExact(remainderExact(clock, HOUR_US), MINUTE_US), 'M') +
    unit(Number(remainderExact(clock, MINUTE_US)) / SECOND_US, 'S');
  return date + time === '' ? 'PT0S' : `${negative ? '-' : ''}P${date}${time && `T${time}`}`;
}

/** The same length, in days and the time that is left. */
function normalize(cell: ByteString): ByteString {
  const length = lengthOf(intervalAt(bytesOf(cell)));
  return cellOf(new Interval(0, Number(divideExact(length, DAY_US)), remainderExact(length, DAY_US)));
}

export function parseIsoInterval(field: Field, text: string): Interval {
  const bytes = Buffer.from(text);
  return parse(field, bytes, 0, bytes.length);
}

export const INTERVAL_TYPE = defineType({
  storage: 'bytes',
  family: 'interval',
  size: CELL_BYTES,
  codec: {
    encode: (out, field, bytes, start, end) => out.latin1(cellOf(parse(field, bytes, start, end))),
    decode: (out, _field, bytes, start) => out.latin1(printInterval(intervalAt(bytes, start))),
  },
  normalizerOf: ({ isStrict }) => (isStrict ? normalize : undefined),
  sql: {
    names: ['interval'],
    typeOf: () => INTERVAL,
    readerOf: () => (cell) => intervalAt(bytesOf(asText(cell))),
    writerOf: () => (value) => cellOf(asInterval(value)),
  },
});
