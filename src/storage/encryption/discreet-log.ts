/**
 * The logs are not encrypted, and the runtime's errors quote what they have choked on, which may be a stored value. So
 * a logged stack keeps the error's name and its frames, and loses its message. The client's reply still has that.
 */
import type { Log } from '../host.js';

const FRAME = /^ {4}at /;
/** An assertion's text is a constant. */
const ASSERTION = /^\w+: broken invariant: /;

export function discreetLog(log: Log): Log {
  return (level, message) => log(level, level === 'error' ? withoutErrorMessage(message) : message);
}

function withoutErrorMessage(text: string): string {
  const lines = text.split('\n');
  const frames = lines.slice(lines.findLastIndex((line) => !FRAME.test(line)) + 1);
  if (frames.length === 0 || ASSERTION.test(text)) return text;
  const name = /^\w*Error\b/.exec(text)?.[0] ?? 'Error';
  return [`${name}: its message is left out, since it may quote encrypted data`, ...frames].join('\n');
}
