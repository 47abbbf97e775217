import { checkPatternBytes } from './pattern-limit.js';

const GLOB_PART = /\\(.)|\[([!^]?)(\]?(?:\[:[a-z]+:\]|[^\]])*)\]|./gsu;
const PART_WITHOUT_CLASS = /\\(.)|./gsu;

function literal(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}

function partAsRegex([part, escaped, negation, members]: RegExpMatchArray): string {
  if (members) {
    return `[${negation ? '^' : ''}${members.replace(/\[:[a-z]+:\]|[\\[\]^]/g, (member) => (member.length > 1 ? member : `\\${member}`))}]`;
  }
  if (part === '*' || part === '?') return part === '*' ? '.*' : '.';
  return literal(escaped ?? part);
}

/** A shell pattern for a whole text (`*`, `?`, `[a-z]`, `[!a-z]`, and `\` before any character) as an RE2 regex. */
export function globAsRegex(glob: string): string {
  // After the last `]`, every `[` would search the whole rest for its end.
  const classesEnd = checkPatternBytes(glob).lastIndexOf(']') + 1;
  const parts = [
    ...glob.slice(0, classesEnd).matchAll(GLOB_PART),
    ...glob.slice(classesEnd).matchAll(PART_WITHOUT_CLASS),
  ];
  return `^(?:${parts.map(partAsRegex).join('')})$`;
}
