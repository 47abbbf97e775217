/**
 * An ISO 8601 duration. Months, days and clock time are kept apart, since neither converts exactly into another:
 *   length, with a month as 30 days | months | days | milliseconds,   each as i64 big-endian with the sign bit flipped
 */
import type { ByteWriter } from './bytes.js';
import { defineType, type Field, invalidValue, outOfRange, shortText } from './field.js';

const DATE_PARTS = /(?:(-?\d+)Y)?(?:(-?\d+)M)?(?:(-?\d+)W)?(?:(-?\d+)D)?/;
const TIME_PARTS = /(?:(-?\d+)H)?(?:(-?\d+)M)?(?:(-?\d+)(?:[.,](\d{1,3})0*)?S)?/;
const DURATION = new RegExp(`^([+-]?)P(?!$)${DATE_PARTS.source}(?:T(?!$)${TIME_PARTS.source})?$`, 'i');
const DAY_MS = 86_400_000;
const BIAS = 2n ** 63n;
const MAX_YEARS = 10_000;

function encode(out: ByteWriter, field: Field, bytes: Buffer, start: number, end: number): void {
  const match = DURATION.exec(shortText(bytes, start, end));
  if (match === null) throw invalidValue(field, 'an ISO 8601 duration, such as P1DT2H30M', bytes, start, end);
  const sign = match[1] === '-' ? -1 : 1;
  const [years, months, weeks, days, hours, minutes, seconds] = match
    .slice(2, 9)
    .map((part) => sign * Number(part ?? 0));
  const fractionMs = (match[8]?.startsWith('-') ? -sign : sign) * Number((match[9] ?? '').padEnd(3, '0'));
  const spansInDays = [360 * years, 30 * months, 7 * weeks, days, hours / 24, minutes / 1440, seconds / 86_400];
  if (spansInDays.some((span) => Math.abs(span) > 366 * MAX_YEARS)) {
    throw outOfRange(field, `a duration of at most ${MAX_YEARS} years`, bytes, start, end);
  }
  const parts = [12 * years + months, 7 * weeks + days, 1000 * (3600 * hours + 60 * minutes + seconds) + fractionMs];
  for (const part of [(30 * parts[0] + parts[1]) * DAY_MS + parts[2], ...parts]) {
    const at = out.reserve(8);
    out.bytes.writeBigUInt64BE(BigInt(part) + BIAS, at);
  }
}

function decode(out: ByteWriter, bytes: Buffer, start: number): void {
  const parts = [8, 16, 24].map((offset) => Number(bytes.readBigUInt64BE(start + offset) - BIAS));
  const negative = parts.some((part) => part < 0) && parts.every((part) => part <= 0);
  const [months, days, milliseconds] = parts.map((part) => (negative ? -part : part));
  const unit = (amount: number, letter: string): string => (amount === 0 ? '' : amount + letter);
  const date = unit(Math.trunc(months / 12), 'Y') + unit(months % 12, 'M') + unit(days, 'D');
  const time =
    unit(Math.trunc(milliseconds / 3_600_000), 'H') +
    unit(Math.trunc(milliseconds / 60_000) % 60, 'M') +
    unit((milliseconds % 60_000) / 1000, 'S');
  out.latin1(date + time === '' ? 'PT0S' : `${negative ? '-' : ''}P${date}${time && `T${time}`}`);
}

export const INTERVAL_TYPE = defineType({ storage: 'bytes', family: 'interval', size: 32, codec: { encode, decode } });
