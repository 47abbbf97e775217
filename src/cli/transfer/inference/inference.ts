/** Chooses a column's type: the most specific that loses nothing of any cell. */

import type { ReadOptions } from '../options.js';
import { type Note, type Rows, shown } from '../rows/row.js';
import type { Conventions } from './conventions.js';
import type { ColumnType } from './number-range.js';
import type { Profile } from './profile.js';

const TEXT: ColumnType = { sql: 'TEXT', spec: 'text' };
const JSON_TYPE: ColumnType = { sql: 'JSON', spec: 'json' };

const WITH_UNIT = /^-?\p{Sc} ?-?\d[\d., ]*$|^-?\d[\d.,]*(?:\s?[%\p{Sc}]|\s\p{L}{1,3})$/u;

/** All that is known of a file once it has been read to its end. */
export interface Findings {
  readonly rows: Rows;
  readonly profiles: ReadonlyMap<string, Profile>;
  readonly conventions: Conventions;
  readonly options: ReadOptions;
  readonly note: Note;
}

export function inferType(findings: Findings, name: string): ColumnType {
  const profile = findings.profiles.get(name);
  if (profile === undefined || profile.filled === 0) return TEXT;
  const { filled, booleans, times, numbers, moments, otherJson } = profile;
  if (booleans === filled) return { sql: 'BOOLEAN', spec: 'bool' };
  if (times === filled) return { sql: 'TIME', spec: 'timeus' };
  if (profile.strings > 0 && numbers.total + booleans > 0) {
    findings.note(`${shown(name)} is JSON, since it mixes strings with other values`);
  }
  if (otherJson > 0) return (numbers.total === filled ? profile.ranges['.'].type : undefined) ?? JSON_TYPE;
  const type =
    numbers.total === filled
      ? numberType(findings, name, profile)
      : moments.total === filled
        ? momentType(findings, name, profile)
        : whyText(profile);
  if (typeof type === 'object') return type;
  if (type !== undefined) findings.note(`${shown(name)} stays text: ${type}`);
  return TEXT;
}

/** Or the reason why there is none. */
function numberType({ conventions, options, rows }: Findings, name: string, profile: Profile): ColumnType | string {
  const { needed } = profile.numbers;
  if (needed.length > 1) return 'it has both decimal points and decimal commas';
  // "1,2" between commas is as likely a list, and 192.168.100.200 an address.
  const mayBeList = needed[0] === ',' && (rows.delimiter === ',' || profile.ranges[','].scale === 0);
  if (mayBeList && options.decimal === undefined) return 'if it holds numbers, give --decimal comma';
  conventions.checkIsNoList(name, profile);
  const range = profile.ranges[conventions.markOf(name, profile)];
  if (range.count < profile.filled) return 'its numbers do not have the mark that --decimal names';
  return range.type ?? 'no type of number holds all its digits';
}

function momentType({ note }: Findings, name: string, profile: Profile): ColumnType | string {
  if (profile.moments.needed.length > 1) return 'some of its dates have the day first, and some the month';
  if (profile.strings > 0 && profile.hasTimeOfDay && profile.hasBareDate) return 'only some of its dates have a time';
  if (profile.zoned !== undefined) note(`${shown(name)}: times such as ${shown(profile.zoned.text)} are stored in UTC`);
  return profile.hasTimeOfDay ? { sql: 'TIMESTAMP', spec: 'timestamp:6' } : { sql: 'DATE', spec: 'date' };
}

/** Nothing, for a column that nobody would expect to be anything else. */
function whyText({ unreadDate, plainText, numbers, moments, booleans, filled }: Profile): string | undefined {
  if (unreadDate !== undefined)
    return `if ${shown(unreadDate.text)} on line ${unreadDate.line} is a date, give --date-order`;
  if (plainText !== undefined && WITH_UNIT.test(plainText.text)) {
    return `${shown(plainText.text)} on line ${plainText.line} has a unit or a currency`;
  }
  if (plainText === undefined || 2 * Math.max(numbers.total, moments.total, booleans) < filled) return undefined;
  const remedy = /\p{N}/u.test(plainText.text) ? '' : `; if that means NULL, give --null ${shown(plainText.text)}`;
  return `line ${plainText.line} has ${shown(plainText.text)}${remedy}`;
}
