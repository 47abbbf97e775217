/** SQL counts a text in characters and orders it by its UTF-8 bytes; a string is made of UTF-16 units. */

const SURROGATE = /[\ud800-\udfff]/;
const FIRST_SURROGATE = 0xd800;

function isLowSurrogate(unit: number): boolean {
  return (unit & 0xfc00) === 0xdc00;
}

export function characterCount(text: string): number {
  if (!SURROGATE.test(text)) return text.length;
  let count = 0;
  for (let at = 0; at < text.length; at++) if (!isLowSurrogate(text.charCodeAt(at))) count++;
  return count;
}

/** The place `count` characters after `start`, which is beyond the text if that is too short. */
export function skipCharacters(text: string, start: number, count: number): number {
  let at = start;
  for (let left = count; left > 0 && at <= text.length; left--) at += isLowSurrogate(text.charCodeAt(at + 1)) ? 2 : 1;
  return at;
}

/** From 0, with neither place negative. */
export function sliceCharacters(text: string, start: number, end: number): string {
  if (!SURROGATE.test(text)) return text.slice(start, end);
  const first = skipCharacters(text, 0, start);
  return text.slice(first, skipCharacters(text, first, end - start));
}

/** Surrogates stand for the highest characters, though the units from E000 up are above them. */
function rankOf(unit: number): number {
  return unit >= FIRST_SURROGATE && unit < 0xe000 ? unit + 0x10000 : unit;
}

export function compareTexts(left: string, right: string): number {
  if (left === right) return 0;
  const length = Math.min(left.length, right.length);
  for (let at = 0; at < length; at++) {
    const first = left.charCodeAt(at);
    const second = right.charCodeAt(at);
    if (first !== second) return rankOf(first) < rankOf(second) ? -1 : 1;
  }
  return left.length < right.length ? -1 : 1;
}
