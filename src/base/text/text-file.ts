/** The lines of a settings file, however an editor saved it. */
import { isUtf8 } from 'node:buffer';
import { ShardwellError } from '../errors.js';

export interface TextLine {
  /** From 1. */
  readonly number: number;
  /** Trimmed. */
  readonly text: string;
}

export function badLine(path: string, line: TextLine, problem: string, hint?: string): ShardwellError {
  return new ShardwellError('invalid_setting', `${path}, line ${line.number}: ${problem}`, hint);
}

export function encodingOf(bytes: Buffer): string {
  return { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
}

/** UTF-8, or UTF-16 with a byte-order mark; any line ending. */
export function decodeLines(bytes: Buffer): TextLine[] {
  const lines = new TextDecoder(encodingOf(bytes)).decode(bytes).split(/\r\n|\r|\n/);
  if (lines.at(-1) === '') lines.pop();
  return lines.map((text, index) => ({ number: index + 1, text: text.trim() }));
}

export function isEntry(line: TextLine): boolean {
  return line.text !== '' && !line.text.startsWith('#');
}

/** The lines that are not blank or comments. One in an encoding that cannot be known is refused. */
export function entryLines(path: string, bytes: Buffer): TextLine[] {
  const lines = decodeLines(bytes);
  const lossy = encodingOf(bytes) === 'utf-8' && !isUtf8(bytes);
  const unreadable = lines.find(
    (line) => line.text.includes('\0') || (lossy && isEntry(line) && line.text.includes('\ufffd')),
  );
  if (unreadable !== undefined) throw badLine(path, unreadable, 'this is not UTF-8 text', 'Save the file as UTF-8.');
  return lines.filter(isEntry);
}
