/** Dates and times as people write them, turned into ISO 8601. */

export type DateOrder = 'dmy' | 'mdy' | 'ymd';

/** As POSIX reads a year of two digits: 69 is 1969, and 68 is 2068. */
const FIRST_SHORT_YEAR = 69;
const MAX_CHARACTERS = 64;
const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const DAYS_OF_MONTHS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const [HYPHEN, ZERO] = Buffer.from('-0');

const ISO_TIME = /^.{10}[T ](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{3})?Z?$/;
const ONLY_DIGITS = /^\d*$/;
const WITH_TIME =
  /^(.+?)(?:T|,? +)(\d{1,2}:\d\d.*?)(?: ?(Z|UTC|GMT)| ?(?:UTC|GMT)?([+-](?:[01]\d|2[0-3]))(?::?([0-5]\d))?)?$/i;
const TIME = /^(\d{1,2}):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)?(?:\s?([ap])\.?m\.?)?$/i;
const WEEKDAY = /^(?:(?:mon|tues|wednes|thurs|fri|satur|sun)day|mon|tues?|wed|thu|thurs?|fri|sat|sun),? /i;
const IN_DIGITS = /^(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})$/;
const DAY_THEN_NAME = /^(\d{1,2})(?:st|nd|rd|th|\.)?[-/ ]?([a-z]{3,9})\.?,?[-/ ]?(\d{4}|\d\d)$/i;
const NAME_THEN_DAY = /^([a-z]{3,9})\.?[-/ ](\d{1,2})(?:st|nd|rd|th)?,?[-/ ](\d{4}|\d\d)$/i;
const IN_CHARACTERS = /^(\d{4})[年년] ?(\d{1,2})[月월] ?(\d{1,2})[日일]$/;

/** Whether the text reads the same in any order. It is the common case, and is decided without taking it apart. */
export function isIsoMoment(text: string): boolean {
  if (text.length < 10 || text.charCodeAt(4) !== HYPHEN || text.charCodeAt(7) !== HYPHEN) return false;
  const isDay = isRealDay(digitsIn(text, 0, 4), digitsIn(text, 5, 7), digitsIn(text, 8, 10));
  return isDay && (text.length === 10 || ISO_TIME.test(text));
}

/** Their value, or -1 if one is no digit. */
function digitsIn(text: string, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end; at++) {
    const digit = text.charCodeAt(at) - ZERO;
    if (digit < 0 || digit > 9) return -1;
    value = 10 * value + digit;
  }
  return value;
}

/** `yyyy-MM-dd`, then any time, fraction and zone. A year of two digits counts only if `takesShortYear`. */
export function readMoment(text: string, order: DateOrder, takesShortYear: boolean): string | undefined {
  if (isIsoMoment(text)) return text;
  if (text.length > MAX_CHARACTERS || ONLY_DIGITS.test(text)) return undefined;
  const [, day = text, clock, utc, hours, minutes = '00'] = WITH_TIME.exec(text) ?? [];
  const date = readDate(day.replace(WEEKDAY, ''), order, takesShortYear);
  if (date === undefined || clock === undefined) return date;
  const time = readTime(clock);
  const zone = hours === undefined ? utc && 'Z' : `${hours}:${minutes}`;
  return time && `${date}T${time}${zone ?? ''}`;
}

/** `HH:mm:ss`, then any fraction. */
export function readTime(text: string): string | undefined {
  const [, hours, minutes, seconds = '00', fraction = '', half] = TIME.exec(text) ?? [];
  if (hours === undefined || Number(hours) > (half === undefined ? 23 : 12)) return undefined;
  const hour = half === undefined ? Number(hours) : (Number(hours) % 12) + (/p/i.test(half) ? 12 : 0);
  const digits = fraction.replace(/0+$/, '');
  return `${padded(hour, 2)}:${minutes}:${seconds}${digits === '' ? '' : `.${digits}`}`;
}

/** The digits of a moment's fraction of a second, without trailing zeros. */
export function fractionDigits(moment: string): number {
  return moment[19] === '.' ? (/\.(\d*[1-9])/.exec(moment)?.[1].length ?? 0) : 0;
}

function readDate(text: string, order: DateOrder, takesShortYear: boolean): string | undefined {
  const [year, month, day] = partsOf(text, order) ?? [];
  if (year === undefined || month === undefined || day === undefined || day.length > 2) return undefined;
  if (year.length !== 4 && (year.length !== 2 || !takesShortYear)) return undefined;
  const century = Number(year) < FIRST_SHORT_YEAR ? 2000 : 1900;
  const fullYear = Number(year) + (year.length === 2 ? century : 0);
  if (!isRealDay(fullYear, Number(month), Number(day))) return undefined;
  return `${padded(fullYear, 4)}-${padded(Number(month), 2)}-${padded(Number(day), 2)}`;
}

/** The year, the month and the day. */
function partsOf(text: string, order: DateOrder): string[] | undefined {
  const digits = IN_DIGITS.exec(text);
  if (digits !== null) {
    const [, first, , second, third] = digits;
    if (first.length === 4 || order === 'ymd') return [first, second, third];
    return order === 'dmy' ? [third, second, first] : [third, first, second];
  }
  const dayFirst = DAY_THEN_NAME.exec(text);
  if (dayFirst !== null) {
    const [, first, name, third] = dayFirst;
    return order === 'ymd' && third.length === 2 ? [first, monthNamed(name), third] : [third, monthNamed(name), first];
  }
  const nameFirst = NAME_THEN_DAY.exec(text);
  if (nameFirst !== null) return [nameFirst[3], monthNamed(nameFirst[1]), nameFirst[2]];
  return IN_CHARACTERS.exec(text)?.slice(1);
}

function monthNamed(name: string): string {
  return String(1 + MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())));
}

function isRealDay(year: number, month: number, day: number): boolean {
  if (year < 1 || month < 1 || month > 12 || day < 1) return false;
  if (month === 2 && day === 29) return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  return day <= DAYS_OF_MONTHS[month - 1];
}

function padded(value: number, digits: number): string {
  return String(value).padStart(digits, '0');
}
