/** Stored text and error messages come from other people, and must not steer the terminal that shows them. */
import { requirePackage } from '../require.js';

/** Control characters, and those that change the direction of the text around them. */
const STEERING = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SHORT_FORMS = new Map([
  ['\t', '\\t'],
  ['\r', '\\r'],
  ['\n', '\\n'],
]);

function escaped(character: string): string {
  return SHORT_FORMS.get(character) ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** The escapes are JSON's, so compact JSON keeps its meaning. */
export function safeLine(text: string): string {
  return text.replace(STEERING, escaped);
}

export function safeLines(text: string): string {
  return text.replace(STEERING, (character) => (character === '\n' ? character : escaped(character)));
}

/** In the columns of a terminal. */
export function widthOf(line: string): number {
  if (/^[ -~]*$/.test(line)) return line.length;
  const measure: (text: string) => number = requirePackage('string-width');
  return measure(line);
}
