/** LIKE. Taking the first place where each stretch between two `%` fits is always right, so none is tried again. */
import { ShardwellError } from '../../base/errors.js';
import { notValid } from '../../types/problems.js';
import { characterCount, skipCharacters } from '../values/characters.js';
import type { Surroundings } from '../values/types.js';

/** Texts, each of which is followed by one `_` unless it is the last. */
type Stretch = string[];

/** Matching takes time in proportion to the text times the pattern. */
const MAX_PATTERN_CHARACTERS = 4096;
const TRIES_PER_CHECK = 1024;

function stretchesOf(pattern: string): Stretch[] {
  if (pattern.length > MAX_PATTERN_CHARACTERS) {
    throw new ShardwellError('limit_exceeded', `A LIKE pattern may have ${MAX_PATTERN_CHARACTERS} characters`);
  }
  const stretches: Stretch[] = [['']];
  for (let at = 0; at < pattern.length; at++) {
    const stretch = stretches[stretches.length - 1];
    if (pattern[at] === '%') stretches.push(['']);
    else if (pattern[at] === '_') stretch.push('');
    else if (pattern[at] === '\\' && ++at === pattern.length) {
      throw notValid('a pattern: it ends with its escape character', pattern);
    } else stretch[stretch.length - 1] += pattern[at];
  }
  return stretches;
}

/** Where the stretch ends if it is at `start`, or -1. */
function endAt(text: string, start: number, stretch: Stretch): number {
  let at = start;
  for (let index = 0; index < stretch.length; index++) {
    if (index > 0) at = skipCharacters(text, at, 1);
    if (at > text.length || !text.startsWith(stretch[index], at)) return -1;
    at += stretch[index].length;
  }
  return at;
}

function endOfFirst(text: string, from: number, stretch: Stretch, surroundings: Surroundings): number {
  for (let start = from, tries = 1; start <= text.length; start = skipCharacters(text, start, 1), tries++) {
    if (tries % TRIES_PER_CHECK === 0) surroundings.checkDeadline();
    start = text.indexOf(stretch[0], start);
    if (start < 0) break;
    const end = endAt(text, start, stretch);
    if (end >= 0) return end;
  }
  return -1;
}

function endsWith(text: string, from: number, stretch: Stretch): boolean {
  if (stretch.length === 1) return text.length - stretch[0].length >= from && text.endsWith(stretch[0]);
  const spare = characterCount(text.slice(from)) - characterCount(stretch.join('_'));
  return spare >= 0 && endAt(text, skipCharacters(text, from, spare), stretch) === text.length;
}

export function compileLike(pattern: string): (text: string, surroundings: Surroundings) => boolean {
  const [head, ...inner] = stretchesOf(pattern);
  const tail = inner.pop();
  if (tail === undefined) return (text) => endAt(text, 0, head) === text.length;
  return (text, surroundings) => {
    let at = endAt(text, 0, head);
    for (let index = 0; index < inner.length && at >= 0; index++) {
      at = endOfFirst(text, at, inner[index], surroundings);
    }
    return at >= 0 && endsWith(text, at, tail);
  };
}

/** A pattern with its own escape character, or none, as one that uses a backslash. */
export function withBackslashEscape(pattern: string, escapeCharacter: string): string {
  if (characterCount(escapeCharacter) > 1) throw notValid('one escape character', escapeCharacter);
  let rewritten = '';
  let isEscaped = false;
  for (const character of pattern) {
    const escapes: boolean = !isEscaped && character === escapeCharacter;
    if (escapes) rewritten += '\\';
    else rewritten += character === '\\' && !isEscaped ? '\\\\' : character;
    isEscaped = escapes;
  }
  return rewritten;
}
