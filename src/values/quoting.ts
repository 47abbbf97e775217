/** Writes stored text into replies. Neither form can hold a NUL byte, which ends a reply on the wire. */
import type { ByteWriter } from './bytes.js';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;

const JSON_ESCAPES = Array.from({ length: BACKSLASH + 1 }, (_, byte) =>
  JSON.stringify(String.fromCharCode(byte)).slice(1, -1),
);

export function writeJsonString(out: ByteWriter, bytes: Buffer, start: number, end: number): void {
  out.ensure(end - start + 2);
  let target = out.bytes;
  let length = out.length;
  target[length++] = QUOTE;
  for (let at = start; at < end; at++) {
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

/** Quotes as RFC 4180 does. NUL becomes U+FFFD. */
export function writeCsvCell(out: ByteWriter, bytes: Buffer, start: number, end: number, delimiter: number): void {
  let quoted = false;
  for (let at = start; at < end && !quoted; at++) {
    const byte = bytes[at];
    quoted = byte === delimiter || byte === QUOTE || byte === 0x0a || byte === 0x0d;
  }
  if (quoted) out.byte(QUOTE);
  for (let at = start; at < end; at++) {
    if (bytes[at] === QUOTE) out.byte(QUOTE);
    if (bytes[at] === 0) out.utf8('\ufffd');
    else out.byte(bytes[at]);
  }
  if (quoted) out.byte(QUOTE);
}
