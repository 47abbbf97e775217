/** The types that hold dates and times. */
import type { ByteWriter } from './bytes.js';
import { dateOf, epochMsOf, parseDatetime } from './dates.js';
import { defineType, type Field, type FieldType, invalidValue, outOfRange, type Storage, shortText } from './field.js';
import { type Exact, parseDecimal, scaleDecimal, writeDigits, writeScaled } from './numbers.js';

/** The years 1 to 9999. */
const FIRST_MS = -62_135_596_800_000;
const LAST_MS = 253_402_300_799_999;
const SPELLED =
  /^(\d{4}[-/]\d\d[-/]\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(?:[.,](\d{1,3})0*)?)? ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;
const COMPACT = /^(\d{8}|\d{14})$|^(\d{14})(\d{3})$/;

function parseMoment(field: Field, bytes: Buffer, start: number, end: number): number {
  const datetime = parseDatetime(bytes, start, end);
  if (!Number.isNaN(datetime)) return field.type === 'date' ? dateOf(datetime) : datetime;
  const example = field.type === 'date' ? '2026-01-31' : '2026-01-31 23:59:00';
  throw invalidValue(field, `a real ${field.type}, such as ${example}`, bytes, start, end);
}

function momentType(family: 'date' | 'datetime', storage: Storage, size: number, digits: number): FieldType {
  const print = (out: ByteWriter, _field: Field, value: Exact): void => writeDigits(out, Number(value), digits);
  return defineType({ storage, family, size, omitsEmpty: true, parse: parseMoment, print });
}

/** NaN unless the text is a real datetime. */
function millisecondsOf(datetime: string, fraction = ''): number {
  const bytes = Buffer.from(datetime);
  return epochMsOf(parseDatetime(bytes, 0, bytes.length)) + Number(fraction.padEnd(3, '0'));
}

/** An ISO 8601 moment as if it were in UTC, and its zone. */
function parseSpelled(text: string): { wallMs: number; zone: string } {
  const [, date = '', minutes = '00:00', seconds = '', fraction, zone = 'Z'] = SPELLED.exec(text) ?? [];
  return { wallMs: millisecondsOf(`${date} ${minutes}${seconds}`, fraction), zone: zone.toUpperCase() };
}

function offsetMsOf(zone: string): number {
  if (zone === 'Z') return 0;
  const [hours, minutes] = [Number(zone.slice(1, 3)), zone.length > 3 ? Number(zone.slice(-2)) : 0];
  return hours > 23 || minutes > 59 ? Number.NaN : (zone[0] === '-' ? -60_000 : 60_000) * (60 * hours + minutes);
}

/** Epoch milliseconds, or ISO 8601, which is in UTC unless it says otherwise. NaN for anything else. */
export function parseInstant(text: string): number {
  const decimal = parseDecimal(text);
  if (decimal !== undefined) {
    const { floor, ceiling } = scaleDecimal(decimal, 0);
    return floor === ceiling ? Number(floor) : Number.NaN;
  }
  const { wallMs, zone } = parseSpelled(text);
  return wallMs - offsetMsOf(zone);
}

function parseTimestamp(field: Field, bytes: Buffer, start: number, end: number): number {
  const epochMs = parseInstant(shortText(bytes, start, end));
  if (Number.isNaN(epochMs)) {
    throw invalidValue(
      field,
      'whole milliseconds since 1970, or a moment such as 2026-01-31T23:59:00.250Z',
      bytes,
      start,
      end,
    );
  }
  if (epochMs < FIRST_MS || epochMs > LAST_MS) {
    throw outOfRange(field, 'a moment in the years 1 to 9999', bytes, start, end);
  }
  return epochMs;
}

/** A wall-clock time, kept as the milliseconds that it would be in UTC: its 17 digits would not fit a double. */
function parseDatetimeMs(field: Field, bytes: Buffer, start: number, end: number): number {
  const text = shortText(bytes, start, end);
  const compact = COMPACT.exec(text);
  const { wallMs, zone } =
    compact === null ? parseSpelled(text) : { wallMs: millisecondsOf(compact[1] ?? compact[2], compact[3]), zone: 'Z' };
  if (!Number.isNaN(wallMs) && zone === 'Z') return wallMs;
  throw invalidValue(field, 'a real datetime without a zone, such as 2026-01-31 23:59:00.250', bytes, start, end);
}

function printDatetimeMs(out: ByteWriter, _field: Field, value: Exact): void {
  out.latin1(new Date(Number(value)).toISOString().replace(/\D/g, ''));
}

/** Kept as the number HHmmss. */
function parseTime(field: Field, bytes: Buffer, start: number, end: number): number {
  const match = /^([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.0+)?)?$/.exec(shortText(bytes, start, end));
  if (match === null) throw invalidValue(field, 'a time of day in whole seconds, such as 23:59:00', bytes, start, end);
  return Number(match[1] + match[2] + (match[3] ?? '00'));
}

function printTime(out: ByteWriter, _field: Field, value: Exact): void {
  out.latin1(
    String(value)
      .padStart(6, '0')
      .replace(/^(..)(..)/, '$1:$2:'),
  );
}

export const TIME_TYPES = {
  date: momentType('date', 'int32', 4, 8),
  datetime: momentType('datetime', 'int64', 6, 14),
  datetimems: defineType({
    storage: 'int64',
    family: 'datetimems',
    size: 8,
    parse: parseDatetimeMs,
    print: printDatetimeMs,
  }),
  timestamp: defineType({
    storage: 'int64',
    family: 'timestamp',
    size: 8,
    quoted: false,
    parse: parseTimestamp,
    print: (out, _field, value) => writeScaled(out, value, 0),
  }),
  time: defineType({ storage: 'int32', family: 'time', size: 3, parse: parseTime, print: printTime }),
};
