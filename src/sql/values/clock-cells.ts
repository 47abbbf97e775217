/** The cells of the fields that hold dates and times, to and from SQL's counts of days and milliseconds. */
import { dateOf, TIME_OF_DAY } from '../../values/dates.js';
import { calendarDateOf, DAY_MS, dayOf, daysOf, HOUR_MS, MINUTE_MS, SECOND_MS, timeOf } from './calendar.js';

/** yyyyMMdd */
export function dateOfCell(cell: number): number {
  return daysOf(Math.floor(cell / 10_000), Math.floor(cell / 100) % 100, cell % 100);
}

export function cellOfDate(days: number): number {
  const { year, month, day } = calendarDateOf(days);
  return year * 10_000 + month * 100 + day;
}

/** HHmmss */
export function timeOfCell(cell: number): number {
  return Math.floor(cell / 10_000) * HOUR_MS + (Math.floor(cell / 100) % 100) * MINUTE_MS + (cell % 100) * SECOND_MS;
}

/** The time is in whole seconds. */
export function cellOfTime(time: number): number {
  return Math.floor(time / HOUR_MS) * 10_000 + (Math.floor(time / MINUTE_MS) % 60) * 100 + ((time / SECOND_MS) % 60);
}

/** yyyyMMddHHmmss */
export function timestampOfCell(cell: number): number {
  return dateOfCell(dateOf(cell)) * DAY_MS + timeOfCell(cell % TIME_OF_DAY);
}

export function cellOfTimestamp(timestamp: number): number {
  return cellOfDate(dayOf(timestamp)) * TIME_OF_DAY + cellOfTime(timeOf(timestamp));
}
