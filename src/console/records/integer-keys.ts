/**
 * Compares and sorts keys that are all integers as numbers. To the server a key is a text, where 10 comes before 2; but
 * keys of one sign and one length are in the same order either way.
 */
import type { Schema } from '../api/catalog.js';
import type { Target } from '../api/identity.js';
import type { Sendable } from '../api/json.js';
import { Problem } from '../api/problem.js';
import type { Reply } from '../api/reply.js';
import { ask } from '../api/session.js';

const INTEGER = /^(0|-?[1-9][0-9]*)$/;
const MAX_KEY_BYTES = 1024;
const SAMPLE_KEYS = 1000;
const MAX_TRIED_KEYS = 100_000;

const key = (op: string, value: Sendable): Sendable => ({ field: 'key', op, value });
const NEGATIVE = key('starts', '-');

/**
 * To try the pattern on every key takes seconds for each million. Unless `isExact`, a sample decides for an object of
 * that size: another key is then out of order, but still listed.
 */
export async function hasOnlyIntegerKeys({ target, recordCount }: Schema, isExact: boolean): Promise<boolean> {
  const sample = (await ask('keys', { ...target, limit: SAMPLE_KEYS })).texts;
  if (!sample.every((text) => INTEGER.test(text))) return false;
  if (sample.length < SAMPLE_KEYS || (!isExact && recordCount > MAX_TRIED_KEYS)) return true;
  return (await countOf(target, [key('nregex', INTEGER.source)])) === 0;
}

/** `op` is `lt`, `lte`, `gt` or `gte`. */
export function keyComparison(op: string, typed: string): Sendable {
  if (!/^\s*[+-]?\d+\s*$/.test(typed)) throw new Problem(`The keys are integers, and "${typed}" is none`);
  const bound = BigInt(typed);
  // With integers, "at most 9" is "less than 10".
  const less = keyBelow(op === 'lte' || op === 'gt' ? bound + 1n : bound);
  return op.startsWith('l') ? less : { not: less };
}

function keyBelow(bound: bigint): Sendable {
  const [text, op] = [String(bound), bound < 0n ? 'gt' : 'lt'];
  const byDigits = { or: [key(`len_${op}`, text.length), { and: [key('len_eq', text.length), key(op, text)] }] };
  return { [bound < 0n ? 'and' : 'or']: [NEGATIVE, byDigits] };
}

/** The records that meet the criteria, and whose keys have a length within the range. */
interface Part {
  readonly criteria: readonly Sendable[];
  readonly count: number;
  readonly lengths: readonly [number, number];
  /** Of the keys as texts. */
  readonly isDescending: boolean;
}

interface Window {
  readonly offset: number;
  readonly limit: number;
}

export async function countOf(target: Target, criteria: readonly Sendable[]): Promise<number> {
  return (await ask('count', { ...target, criteria })).number;
}

/** `all` is every record that the page is of. */
export async function findInKeyOrder(target: Target, all: Omit<Part, 'lengths'>, window: Window): Promise<Reply[]> {
  const { criteria, count, isDescending } = all;
  const negatives = await countOf(target, [...criteria, NEGATIVE]);
  const lengths = [1, MAX_KEY_BYTES] as const;
  const parts = [
    { criteria: [...criteria, NEGATIVE], count: negatives, lengths, isDescending: !isDescending },
    { criteria: [...criteria, { not: NEGATIVE }], count: count - negatives, lengths, isDescending },
  ];
  return findInParts(target, isDescending ? parts.reverse() : parts, window);
}

async function findInParts(target: Target, parts: readonly Part[], { offset, limit }: Window): Promise<Reply[]> {
  const rows: Reply[] = [];
  let skipping = offset;
  for (const part of parts) {
    if (skipping < part.count && rows.length < limit) {
      rows.push(...(await findInPart(target, part, { offset: skipping, limit: limit - rows.length })));
    }
    skipping = Math.max(0, skipping - part.count);
  }
  return rows;
}

/** Splits the range of lengths until one is left, nearer its short end, so a page takes only a few counts. */
async function findInPart(target: Target, part: Part, window: Window): Promise<Reply[]> {
  const { criteria, count, lengths, isDescending } = part;
  const [low, high] = lengths;
  const find = async (tests: readonly Sendable[], page: Window): Promise<Reply[]> => {
    const order = { order_by: 'key', order: isDescending ? 'desc' : 'asc' };
    return (await ask('find', { ...target, criteria: [...criteria, ...tests], ...order, ...page })).items;
  };
  if (low === high) return find([key('len_eq', low)], window);
  if (count <= window.limit) {
    const all = await find([key('len_between', lengths)], { offset: 0, limit: window.limit });
    const rankOf = (row: Reply): number => (isDescending ? -1 : 1) * row.at('key').text.length;
    return all.sort((left, right) => rankOf(left) - rankOf(right)).slice(window.offset);
  }
  const middle = Math.floor(Math.sqrt(low * high));
  const shorter = await countOf(target, [...criteria, key('len_between', [low, middle])]);
  const halves: Part[] = [
    { ...part, count: shorter, lengths: [low, middle] },
    { ...part, count: count - shorter, lengths: [middle + 1, high] },
  ];
  return findInParts(target, isDescending ? halves.reverse() : halves, window);
}
