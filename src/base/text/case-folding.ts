import type { ByteWriter } from '../bytes.js';

/** Folds ASCII letters only. */
export function lowerCase(byte: number): number {
  return byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte;
}

/** The way through upper case joins `ß` with `ss`. A sigma's small form depends on its place, so the two are merged. */
export function foldCase(text: string): string {
  return text.toLowerCase().toUpperCase().toLowerCase().replaceAll('ς', 'σ');
}

export function writeFolded(out: ByteWriter, bytes: Buffer, start: number, end: number): void {
  const first = out.reserve(end - start);
  for (let at = start; at < end; at++) {
    if (bytes[at] >= 0x80) {
      out.length = first;
      out.utf8(foldCase(bytes.toString('utf8', start, end)));
      return;
    }
    out.bytes[first + at - start] = lowerCase(bytes[at]);
  }
}
