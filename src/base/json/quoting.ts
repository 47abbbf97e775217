/** Writes stored text into JSON, which never holds a NUL byte, which ends a reply on the wire. */
import { type ByteWriter, viewOf } from '../bytes.js';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const WORDWISE_BYTES = 8;

const JSON_ESCAPES = Array.from({ length: BACKSLASH + 1 }, (_, byte) =>
  JSON.stringify(String.fromCharCode(byte)).slice(1, -1),
);

/** Whether any of four bytes is a quote, a backslash or a control character. */
export function needsEscape(word: number): boolean {
  // Flipping one bit moves the quote next to the control characters, so that one subtraction finds them all.
  const borrows = ((word ^ 0x02020202) - 0x21212121) | 0 | (((word ^ 0x5c5c5c5c) - 0x01010101) | 0);
  return (borrows & ~word & 0x80808080) !== 0;
}

export function writeJsonString(out: ByteWriter, bytes: Buffer, start: number, end: number): void {
  out.ensure(end - start + 2);
  let target = out.bytes;
  let length = out.length;
  let at = start;
  target[length++] = QUOTE;
  if (end - start >= WORDWISE_BYTES) {
    const sourceView = viewOf(bytes);
    const targetView = out.dataView;
    for (; at + 4 <= end; at += 4, length += 4) {
      const word = sourceView.getInt32(at, true);
      if (needsEscape(word)) break;
      targetView.setInt32(length, word, true);
    }
  }
  for (; at < end; at++) {
    const byte = bytes[at];
    if (byte >= 0x20 && byte !== QUOTE && byte !== BACKSLASH) {
      target[length++] = byte;
      continue;
    }
    out.length = length;
    out.latin1(JSON_ESCAPES[byte]);
    out.ensure(end - at);
    target = out.bytes;
    length = out.length;
  }
  target[length++] = QUOTE;
  out.length = length;
}
