/** The estimate that keeps a large regex from being compiled, against the compiler. */
import { ok } from 'node:assert/strict';
import { createRequire } from 'node:module';
import { expect, onTestFinished, test, vi } from 'vitest';
import { compileRegex } from '../../dist/exec/filter/text-matchers.js';
import { costOfRegex } from '../../dist/plan/regex-cost.js';
import { range } from '../support/random.js';
import { attempt, campaign, REFUSED } from './campaign.js';

const { RE2JS } = createRequire(import.meta.url)('re2js');
const PARTS = String.raw`a bc 😀 . ^ $ | ( ( ) ) ) (?: (?i) (?i: (?P<n> * + ? {9} {9} {0} {2,} {0,7} {3,8} {09} {,4} { }
  [ [^ ] ] - [:alpha:] [a-z] \ \Q \E \d \b \pL \p{Greek} \x{41} \x41 \101 \( \[ \]`.split(/\s+/);

test('no regex compiles to more instructions than estimated', () =>
  campaign('regexes', 100, (random) => {
    for (const _ of range(20)) {
      const parts = range(1 + random.below(10)).map(() => random.pick(PARTS));
      const source = random.chance(0.5) ? parts.join('') : `(${parts.join('')}){5}`;
      const regex = attempt(() => compileRegex(source, false));
      if (regex !== REFUSED) ok(regex.programSize() <= costOfRegex(source, false).instructions, source);
    }
  }));

test.each([
  ['a long group, repeated', `(${'a'.repeat(1300)}){1000}`],
  ['repeats within repeats', `(((${'a'.repeat(1300)}){10}){10}){10}`],
  ['many repeats', '.{1000}'.repeat(580)],
  ['a repeat after flags', `(${'a'.repeat(1300)})(?i)\\Q\\E{1000}`],
  ['repeats after what looks like a named class', `[!-[:alpha:]${'.{1000}'.repeat(500)}]`],
  ['wide ranges that ignore case', `(?i)${'[B-\\x{1e942}]'.repeat(300)}`],
  ['Unicode classes', `[${'\\pL'.repeat(1300)}]`],
])('a costly regex is refused without being compiled: %s', (_, source) => {
  const compile = vi.spyOn(RE2JS, 'compile');
  onTestFinished(() => compile.mockRestore());
  expect(() => compileRegex(source, false)).toThrow('too complex');
  expect(compile).not.toHaveBeenCalled();
});

test('what only looks costly is compiled', () => {
  for (const source of ['\\x{1000}'.repeat(500), '[a{1000}]'.repeat(400), '[B-\\x{1e942}]'.repeat(300)]) {
    expect(() => compileRegex(source, false)).not.toThrow();
  }
});
