/** How an error reply is told from a result on the wire. The server sees to it that no result opens this way. */

/** How much of a reply's start `opensAsError` needs. */
export const REPLY_HEAD_BYTES = 128;

const OPENING = /^\{("inserted":\d+,"skipped":\d+,"errors":\d+,)?"error":"/;
const [LETTER_E, LETTER_I, LETTER_N, LETTER_R] = Buffer.from('einr');

/** It does not rely on `code`, which shard-db lacks. */
export function opensAsError(bytes: Buffer, start = 0, end = bytes.length): boolean {
  const first = bytes[start + 2];
  const second = bytes[start + 3];
  if (!(first === LETTER_E && second === LETTER_R) && !(first === LETTER_I && second === LETTER_N)) return false;
  return OPENING.test(bytes.toString('latin1', start, Math.min(end, start + REPLY_HEAD_BYTES)));
}
