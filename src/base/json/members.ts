/** The rest of a document is a compact JSON object. An update's is one too, in which a member may be `{"$incr":n}`. */

import type { ByteWriter } from '../bytes.js';
import { excerpt, ShardwellError } from '../errors.js';
import { type Decimal, formatScaled, parseDecimal, scaleDecimal, toExact } from '../numbers.js';
import { JsonReader } from './json-reader.js';

export const INCREMENT = Buffer.from('$incr');
/** Sums are exact, so this bounds their work and their length. */
const MAX_SUM_DIGITS = 400;
const INCREMENT_OPENING = '{"$incr":';

const reader = new JsonReader();

export function badIncrement(name: string, problem: string): ShardwellError {
  return new ShardwellError('invalid_value', `Field [${excerpt(name)}]: $incr ${problem}`);
}

/** Each member's name and value, as the JSON that they are stored as. Compact JSON spells a name in only one way. */
export function membersOf(bytes: Buffer, start: number, end: number): Map<string, string> {
  const members = new Map<string, string>();
  reader.reset(bytes, start, end);
  for (let more = reader.firstMember(), nameStart = start + 1; more; more = reader.nextMember()) {
    const valueStart = reader.position;
    reader.skip();
    members.set(bytes.toString('utf8', nameStart, valueStart - 1), bytes.toString('utf8', valueStart, reader.position));
    nameStart = reader.position + 1;
  }
  return members;
}

/** Stored members keep their places, and new ones come last. */
export function writeMerged(out: ByteWriter, stored: Map<string, string>, changes: Map<string, string>): void {
  for (const [name, value] of changes) {
    const amount = value.startsWith(INCREMENT_OPENING) ? value.slice(INCREMENT_OPENING.length, -1) : undefined;
    stored.set(name, amount === undefined ? value : sumOf(name.slice(1, -1), stored.get(name) ?? 'null', amount));
  }
  out.utf8(`{${Array.from(stored, ([name, value]) => `${name}:${value}`).join(',')}}`);
}

function sumOf(name: string, stored: string, amount: string): string {
  const terms = [stored === 'null' ? '0' : stored, amount].map((text) => termOf(name, text));
  const scale = Math.max(0, ...terms.map(({ exponent }) => -exponent));
  const [left, right] = terms.map((term) => scaleDecimal(term, scale).nearest);
  return formatScaled(toExact(left + right), scale);
}

function termOf(name: string, text: string): Decimal {
  if (!/^[-\d]/.test(text)) throw badIncrement(name, `works on numbers, not on ${excerpt(text)}`);
  const decimal = text.length > MAX_SUM_DIGITS ? undefined : parseDecimal(text);
  if (decimal !== undefined && Math.abs(decimal.exponent) <= MAX_SUM_DIGITS) return decimal;
  throw new ShardwellError(
    'value_out_of_range',
    `Field [${excerpt(name)}]: $incr works on numbers of up to ${MAX_SUM_DIGITS} digits`,
  );
}
