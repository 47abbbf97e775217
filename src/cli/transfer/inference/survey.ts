/** The first reading of a file, to its end: what its columns hold. */
import { MAX_FIELDS } from '../../../catalog/table.js';
import { byNames } from '../rows/column-names.js';
import { faultAt, type Row, type Rows } from '../rows/row.js';
import { TOTAL_LABEL, UNIT } from './cell-meanings.js';
import { readNumber } from './number-spellings.js';
import { type Expectation, Profile } from './profile.js';

/** Far above what a table holds, so that a file with many columns to skip gets through. */
const MAX_PROFILES = 16 * MAX_FIELDS;

export interface Survey {
  /** By the names in the file, in the order in which they first come. */
  readonly profiles: ReadonlyMap<string, Profile>;
  /** Rows that belong to the sheet rather than to its data, by line, with the reason. */
  readonly strays: ReadonlyMap<number, string>;
  readonly hasBadRows: boolean;
  /** The first row that cannot be read. */
  readonly firstBroken: Row | undefined;
}

/** A column with no expectation is passed over. */
export type Expect = (name: string) => Expectation | undefined;

export async function surveyOf(rows: Rows, expect: Expect): Promise<Survey> {
  const { survey, first, last } = await read(rows, expect, new Map());
  if (first === undefined || last === undefined || first === last) return survey;
  const strays = new Map<number, string>();
  if (holdsUnits(first, survey))
    strays.set(first.line, 'the row holds units rather than data (if not, give --null or --text)');
  if (holdsTotals(last, survey))
    strays.set(last.line, 'the row holds the totals of those above it (if not, quote its label)');
  return strays.size === 0 ? survey : (await read(rows, expect, strays)).survey;
}

interface Reading {
  readonly survey: Survey;
  readonly first: Row | undefined;
  readonly last: Row | undefined;
}

async function read(rows: Rows, expect: Expect, strays: ReadonlyMap<number, string>): Promise<Reading> {
  const profiles = new Map<string, Profile>();
  const profilesOf = byNames((name) => {
    const expectation = profiles.has(name) ? undefined : expect(name);
    if (expectation !== undefined) profiles.set(name, new Profile(expectation));
    return profiles.get(name);
  });
  profilesOf(rows.header ?? []);
  let [first, last, firstBroken]: (Row | undefined)[] = [];
  for await (const batch of rows.batches()) {
    for (const row of batch) {
      if (row.problem !== undefined) firstBroken ??= row;
      if (row.problem !== undefined || strays.has(row.line)) continue;
      addRow(profilesOf(row.names), row);
      first ??= row;
      last = row;
    }
    if (profiles.size > MAX_PROFILES && rows.header === undefined) {
      throw faultAt(rows.name, last?.line ?? 1, `the rows have over ${MAX_PROFILES} names by now`, 'Give --documents.');
    }
  }
  const hasBadRows = strays.size > 0 || firstBroken !== undefined;
  return { survey: { profiles, strays, hasBadRows, firstBroken }, first, last };
}

function addRow(profiles: readonly (Profile | undefined)[], { texts, kinds, line }: Row): void {
  for (let at = 0; at < texts.length; at++) profiles[at]?.add(texts[at], kinds[at], line);
}

/** It holds no digit, only units in brackets or a few short words, and one of them heads a column of numbers. */
function holdsUnits({ names, texts, kinds }: Row, { profiles }: Survey): boolean {
  const filled = [...texts.keys()].filter((at) => kinds[at] !== 'null');
  const headsNumbers = (at: number): boolean => {
    const profile = profiles.get(names[at]);
    return profile !== undefined && profile.numbers.total > 1 && profile.numbers.total === profile.filled - 1;
  };
  if (!filled.every((at) => kinds[at] === 'bare') || !filled.some(headsNumbers)) return false;
  return (
    filled.every((at) => UNIT.test(texts[at])) ||
    (texts.length > 1 && filled.every(headsNumbers) && !/\d/.test(texts.join()))
  );
}

/** A label alone proves nothing: one of its numbers must be the sum of the others in that column. */
function holdsTotals({ names, texts, kinds }: Row, { profiles }: Survey): boolean {
  if (!texts.some((text, at) => kinds[at] === 'bare' && TOTAL_LABEL.test(text))) return false;
  return texts.some((text, at) => {
    const profile = profiles.get(names[at]);
    return profile?.numbers.ways.some((mark) => {
      const [total, { sum, count }] = [Number(readNumber(text, mark, true)), profile.ranges[mark]];
      return count > 2 && total !== 0 && Math.abs(sum - 2 * total) <= 1e-6 * Math.abs(total);
    });
  });
}
