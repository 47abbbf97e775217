import { excerpt, ShardwellError } from '../errors.js';

const MAX_PATTERN_BYTES = 4096;
const MAX_PATTERNS = 64;

export function checkPatternCount(count: number): void {
  if (count <= MAX_PATTERNS) return;
  throw new ShardwellError('invalid_criteria', `bad criteria: more than ${MAX_PATTERNS} regexes and globs`);
}

/** Of a regex or glob as it was given, before any work is spent on it. */
export function checkPatternBytes(pattern: string): string {
  if (Buffer.byteLength(pattern) <= MAX_PATTERN_BYTES) return pattern;
  throw new ShardwellError(
    'invalid_criteria',
    `bad criteria: pattern "${excerpt(pattern)}": longer than ${MAX_PATTERN_BYTES} bytes`,
  );
}
