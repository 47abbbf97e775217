/** Operators and functions that match text against LIKE patterns and regular expressions. */
import type { Matcher, RE2JS } from 're2js';
import { ShardwellError } from '../../base/errors.js';
import { checkPatternBytes } from '../../base/text/pattern-limit.js';
import { compileRegex } from '../../exec/filter/text-matchers.js';
import { asText } from '../../types/narrow.js';
import { notValid } from '../../types/problems.js';
import { arrayOf, BOOLEAN, type Signature, type Surroundings, TEXT, type Value } from '../values/types.js';
import { binary, type Library, text } from './forms.js';
import { compileLike, withBackslashEscape } from './like.js';
import { checkedText } from './limits.js';

const PATTERNS_KEPT = 64;

function cached<Compiled>(compile: (pattern: string) => Compiled): (pattern: string) => Compiled {
  const kept = new Map<string, Compiled>();
  return (pattern) => {
    let compiled = kept.get(pattern);
    if (compiled === undefined) {
      compiled = compile(pattern);
      if (kept.size >= PATTERNS_KEPT) kept.clear();
      kept.set(pattern, compiled);
    }
    return compiled;
  };
}

function compile(source: string, ignoresCase: boolean): RE2JS {
  try {
    return compileRegex(checkPatternBytes(source), ignoresCase);
  } catch (error) {
    if (!(error instanceof ShardwellError)) throw error;
    throw new ShardwellError('invalid_value', error.message.replace('bad criteria:', 'Invalid'));
  }
}

/** One character for each, so that `_` counts the same: a dotted I would become two, and a final sigma differs. */
function lowered(value: string): string {
  return value.replaceAll('İ', 'i').toLowerCase().replaceAll('ς', 'σ');
}

const likeOf = cached(compileLike);
const caselessLikeOf = cached((pattern) => compileLike(lowered(pattern)));
const regexOf = cached((source) => compile(source, false));
const caselessRegexOf = cached((source) => compile(source, true));

function matcherOf(value: string, source: string, flags: string, allowed: RegExp): Matcher {
  if (!allowed.test(flags)) {
    throw notValid('a set of flags that this function takes', flags, 'i ignores case; g replaces every match');
  }
  return (flags.includes('i') ? caselessRegexOf : regexOf)(source).matcher(value);
}

function groupOf(matcher: Matcher, group: number): string | null {
  return group > matcher.groupCount() ? null : matcher.group(group);
}

/** `pieces` are plain text and what follows a backslash, by turns. */
function expand(pieces: readonly string[], matcher: Matcher): string {
  let expanded = '';
  for (const [index, piece] of pieces.entries()) {
    const isGroup = index % 2 === 1 && piece !== '\\';
    expanded = checkedText(expanded + (isGroup ? (groupOf(matcher, piece === '&' ? 0 : Number(piece)) ?? '') : piece));
  }
  return expanded;
}

/** Each search is linear, but may read to the end before it settles for a short match, as `a*b|a` does. */
function replaceMatches(
  [value, source, replacement, flags = '']: readonly string[],
  surroundings: Surroundings,
): string {
  const matcher = matcherOf(value, source, flags, /^[gi]*$/);
  const pieces = replacement.split(/\\([1-9&\\])/);
  let replaced = '';
  let at = 0;
  while (matcher.find()) {
    replaced = checkedText(replaced + value.slice(at, matcher.start()) + expand(pieces, matcher));
    at = matcher.end();
    if (!flags.includes('g')) break;
    surroundings.checkDeadline();
  }
  return checkedText(replaced + value.slice(at));
}

/** The groups of the first match, or the whole of it if the pattern has none. */
function firstMatch([value, source, flags = '']: readonly string[]): Value[] | null {
  const matcher = matcherOf(value, source, flags, /^i*$/);
  if (!matcher.find()) return null;
  const groups = matcher.groupCount();
  return groups === 0
    ? [groupOf(matcher, 0)]
    : Array.from({ length: groups }, (_, index) => groupOf(matcher, index + 1));
}

/** The form with this many texts, and the one with flags after them. */
function withFlags(
  texts: number,
  result: Signature['result'],
  apply: (values: readonly string[], surroundings: Surroundings) => Value,
): Signature[] {
  return [texts, texts + 1].map((length) => ({
    parameters: Array.from({ length }, () => TEXT),
    result,
    apply: (values, surroundings) => apply(values.map(asText), surroundings),
  }));
}

function matching(
  name: string,
  matches: (value: string, pattern: string, surroundings: Surroundings) => boolean,
): Library {
  const form = (wanted: boolean): Signature => ({
    parameters: [TEXT, TEXT],
    result: BOOLEAN,
    apply: (values, surroundings) => matches(asText(values[0]), asText(values[1]), surroundings) === wanted,
  });
  return { [name]: [form(true)], [`!${name}`]: [form(false)] };
}

export const PATTERN_OPERATORS: Library = {
  ...matching('~~', (value, pattern, surroundings) => likeOf(pattern)(value, surroundings)),
  ...matching('~~*', (value, pattern, surroundings) => caselessLikeOf(pattern)(lowered(value), surroundings)),
  ...matching('~', (value, source) => regexOf(source).test(value)),
  ...matching('~*', (value, source) => caselessRegexOf(source).test(value)),
};

export const PATTERN_FUNCTIONS: Library = {
  like_escape: [binary(text, text, TEXT, (pattern, mark) => checkedText(withBackslashEscape(pattern, mark)))],
  regexp_replace: withFlags(3, TEXT, replaceMatches),
  regexp_match: withFlags(2, arrayOf(TEXT), firstMatch),
  regexp_like: withFlags(2, BOOLEAN, (values) => firstMatch(values) !== null),
  substring: [binary(text, text, TEXT, (value, source) => firstMatch([value, source])?.[0] ?? null)],
};
