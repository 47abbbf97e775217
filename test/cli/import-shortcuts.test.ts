/** Each of import's shortcuts for usual cells, held to the general way. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseFieldSpec } from '../../dist/catalog/field-spec.js';
import { encoderOf } from '../../dist/cli/transfer/cell-encoders.js';
import { isBoolean } from '../../dist/cli/transfer/inference/cell-meanings.js';
import { isIsoMoment } from '../../dist/cli/transfer/inference/date-spellings.js';
import { NumberRange } from '../../dist/cli/transfer/inference/number-range.js';
import { readNumber } from '../../dist/cli/transfer/inference/number-spellings.js';
import { Poll, Profile } from '../../dist/cli/transfer/inference/profile.js';
import { plainFormOf, withPlainCell } from '../../dist/cli/transfer/plain-cells.js';

const MARKS = ['.', ','] as const;
const textOf = (units: Iterable<string>, maxLength: number) =>
  fc.string({ unit: fc.constantFrom(...units), maxLength, size: 'max' });
const padded = (max: number, digits: number) => fc.nat(max).map((value) => String(value).padStart(digits, '0'));

const number = fc.oneof(
  textOf('0019.,-+e ', 6),
  fc
    .tuple(fc.constantFrom('', '-'), textOf('0123456789', 20), textOf('0159', 5))
    .map(([sign, whole, fraction]) => sign + whole + (fraction && `.${fraction}`)),
);
const date = fc
  .tuple(
    fc.oneof(padded(9999, 4), fc.constantFrom('0000', '1900', '2000', '2024', '20x4', '202')),
    fc.oneof(padded(13, 2), fc.constantFrom('02', '1/')),
    fc.oneof(padded(32, 2), fc.constantFrom('29', '30', '31', '0:')),
    fc.constantFrom('', '', '', ' ', 'T23:59:59', ' 00:00:00.123Z', 'T24:00:00', 'T10:00'),
  )
  .map(([year, month, day, time]) => `${year}-${month}-${day}${time}`);
const word = fc.oneof(
  textOf(['a', 'b', ' ', 'é', '€', '"', '\\', '\n', '\x7f', '😀', '\ud800'], 5),
  fc.mixedCase(fc.constantFrom('true', 'false', 'truee', 'yes', ' true')),
);

test("a plain cell is written as its field's encoder writes it", () => {
  const specs = 'text varchar:4 varchar:12 byte short int long float double numeric:5,2 numeric:18,0 numeric:30,4';
  const others = 'bool date datetime timestamp time uuid json enum(a,b) int[]';
  const fields = `${specs} ${others}`.split(' ').map((spec) => parseFieldSpec(`field:${spec}`, 0));
  const kindsMet = new Set<string>();
  const property = fc.property(fc.oneof(number, date, word), fc.constantFrom(...MARKS), (text, mark) => {
    for (const field of fields) {
      const form = plainFormOf(field, mark);
      const plain = withPlainCell('', form, text);
      if (plain === undefined) continue;
      kindsMet.add(form.kind);
      const json = encoderOf(field, { mark, order: 'dmy', takesShortYear: false })(text, 'bare');
      expect(plain).toBe(field.type === 'date' ? json.replaceAll('-', '') : json);
    }
  });
  fc.assert(property, { seed: 12, numRuns: 3000 });
  expect([...kindsMet].sort()).toEqual(['boolean', 'date', 'number', 'text']);
});

test('short numbers count for a column as any others do', () => {
  const shown = (range: NumberRange) => ({ ...range, type: range.type });
  const property = fc.property(fc.array(number, { maxLength: 4 }), (texts) => {
    const profile = new Profile({ type: 'number', dateOrder: undefined });
    const [poll, ranges] = [new Poll(MARKS), MARKS.map(() => new NumberRange())];
    for (const [line, text] of texts.entries()) {
      profile.add(text, 'bare', line);
      const readings = MARKS.map((mark) => readNumber(text.trim(), mark, true));
      for (const [at, reading] of readings.entries()) if (reading !== undefined) ranges[at].add(reading);
      poll.add(readings[0], readings[1], line, text.trim());
    }
    expect(MARKS.map((mark) => shown(profile.ranges[mark]))).toEqual(ranges.map(shown));
    expect([profile.numbers, profile.numbers.needed]).toEqual([poll, poll.needed]);
  });
  fc.assert(property, { seed: 13, numRuns: 2000 });
});

test('an ISO moment is one that fits the pattern, on a day of the calendar', () => {
  const pattern = /^(?!0000)\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{3})?Z?)?$/;
  const isRealDay = (day: string) => new Date(day).toJSON()?.startsWith(day) ?? false;
  const property = fc.property(
    date,
    (text) => isIsoMoment(text) === (pattern.test(text) && isRealDay(text.slice(0, 10))),
  );
  fc.assert(property, { seed: 14, numRuns: 5000 });
});

test('a boolean is true or false, in any case', () => {
  const property = fc.property(word, (text) => isBoolean(text) === ['true', 'false'].includes(text.toLowerCase()));
  fc.assert(property, { seed: 15, numRuns: 500 });
});
