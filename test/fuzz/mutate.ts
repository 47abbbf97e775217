/** Small changes to valid input, which get further into a reader than noise does. */
import { type Random, range } from '../support/random.js';

const EDGE_WORDS = [0, 1, 2, 39, 40, 255, 4096, 0xffff, 0x10000, 2 ** 28, 2 ** 30, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1];
const FRAGMENTS = [
  ...'"\'`\\{}[](),:;.-+eE0#=$?*/% \t\r\n\0\x1f\x7féß😀\ufeff\u2028',
  ...['\\u', '\\ud800', '\\udc00', '\\u0000', '/*', '*/', '--', '$$', "E'", '\r\n', '""', 'null', '1e999', '-0'],
  ...['9'.repeat(20), '__proto__', 'constructor'],
];
const EDGE_VALUES: readonly unknown[] = [
  ...[null, true, false, 0, -1, 1, 0.5, 255, 65_536, 2 ** 31, 2 ** 32, 2 ** 53, -(2 ** 63), 1e308, 5e-324],
  ...['', ' ', '\0', 'é😀', '__proto__', 'constructor', 'key', 'a+b', 'a.b', '%', '(', ',', 'NaN', '1e999', '-'],
  ...['9'.repeat(40), 'x'.repeat(70_000), '00000000', '99991231', [], [[]], [null], [''], [{}], {}, { '': {} }],
  ...[{ $incr: 1e308 }, { not: {} }, { or: [] }],
];

/** Changes one to three places, and keeps the length. */
export function overwrite(random: Random, original: Buffer, start = 0, end = original.length): Buffer {
  const bytes = Buffer.from(original);
  for (const _ of range(random.pick([1, 1, 2, 3]))) {
    const at = start + random.below(end - start);
    const word = Buffer.alloc(4);
    word.writeUInt32LE(random.pick(EDGE_WORDS));
    if (random.chance(0.4)) word.copy(bytes, at, 0, Math.min(end - at, random.pick([1, 2, 4])));
    else bytes[at] = random.pick([bytes[at] ^ (1 << random.below(8)), bytes[at] + 1, bytes[at] - 1, random.below(256)]);
  }
  return bytes;
}

function changeOnce(random: Random, bytes: Buffer): Buffer {
  const start = random.below(bytes.length + 1);
  const end = Math.min(bytes.length, start + random.below(12));
  const [before, middle, after] = [bytes.subarray(0, start), bytes.subarray(start, end), bytes.subarray(end)];
  const fragment = Buffer.from(random.pick(FRAGMENTS));
  return random.pick([
    () => overwrite(random, bytes),
    () => Buffer.concat([before, after]),
    () => Buffer.concat([before, fragment, after]),
    () => Buffer.concat([before, fragment, middle, after]),
    () => Buffer.concat([before, ...range(random.pick([2, 2, 200])).map(() => middle), after]),
    () => (random.chance(0.3) ? before : Buffer.concat([before, bytes.subarray(random.below(bytes.length))])),
  ])();
}

export function mutateBytes(random: Random, original: Buffer | string): Buffer {
  return range(random.pick([1, 1, 2, 4])).reduce<Buffer>((bytes) => changeOnce(random, bytes), Buffer.from(original));
}

/** Replaces, drops or repeats one value somewhere within. `donors` are values that mean something elsewhere. */
export function mutateValue(random: Random, value: unknown, donors: readonly unknown[] = EDGE_VALUES): unknown {
  if (typeof value !== 'object' || value === null || Object.keys(value).length === 0) {
    if (typeof value === 'string' && random.chance(0.3)) return mutateBytes(random, value).toString();
    if (typeof value === 'number' && random.chance(0.3)) return value + random.pick([-1, 1]);
    return random.pick(random.chance(0.6) ? EDGE_VALUES : donors);
  }
  const members: [string, unknown][] = Object.entries(value);
  const place = random.below(members.length);
  const [name, member] = members[place];
  const choice = random.below(10);
  if (choice === 0) members.splice(place, 1);
  else if (choice === 1) members.push([mutateBytes(random, name).toString(), member]);
  else members[place] = [name, mutateValue(random, random.chance(0.15) ? null : member, donors)];
  return Array.isArray(value) ? members.map(([, item]) => item) : Object.fromEntries(members);
}

export function mutateJson(random: Random, text: string): Buffer {
  if (random.chance(0.4)) return mutateBytes(random, text);
  return Buffer.from(JSON.stringify(mutateValue(random, JSON.parse(text))));
}

export function inPieces(random: Random, bytes: Buffer): Buffer[] {
  const cuts = range(random.below(8)).map(() => random.below(bytes.length + 1));
  const ends = [...cuts.sort((left, right) => left - right), bytes.length];
  return ends.map((end, place) => bytes.subarray(ends[place - 1] ?? 0, end));
}
