/** Works out a file's encoding, and decodes it. No byte is ever replaced: one that does not fit is an error. */
import { isUtf8 } from 'node:buffer';
import { ShardwellError } from '../../values/errors.js';
import { requirePackage } from '../../values/require.js';
import type { Input } from '../input.js';
import { faultAt, type Note, shown } from './row.js';

/** Small enough that the rows of one slice are collected young. */
const SLICE_BYTES = 2 ** 16;
const HEAD_BYTES = 1024;
const REPLACEMENT = '\ufffd';
const NAME_THE_ENCODING =
  'Name the encoding with --encoding, such as windows-1250, windows-1251, macintosh or shift_jis.';

const MARKS: readonly [start: string, encoding: string][] = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
];
const PACKED: readonly [start: string, what: string, remedy: string][] = [
  ['504b0304', 'a workbook or a zip archive', 'Save the sheet as CSV, or unpack the archive.'],
  ['d0cf11e0', 'an Excel workbook', 'Save the sheet as CSV.'],
  ['1f8b', 'compressed with gzip', 'Unpack it, or pipe it in: gunzip -c FILE | shardwell import - --table NAME'],
];

/** What other encodings look like as Windows-1252: runs of accents, or signs and capitals within words. */
const NOT_WESTERN = /[^\0-\x7f\xa0]{4}|[a-z][À-ÖØ-ÞŠŒŽŸ]|[a-zA-Z][‚ƒ„†‡ˆ‰¡¢£¤¥¦¨¬¯±³¸¹¼¾¿][a-z]|[ƒ‚][^\0-\x7f]/;
/** A character of UTF-8, read as Windows-1252. */
const MISREAD_UTF8 = /[ÂÃ][\xa0-\xbf€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ]|â[€‚][^\0-\x7f]/;

/** Called with nothing at the end. Gives nothing if the bytes do not fit the encoding. */
type Decode = (bytes: Buffer | undefined) => string | undefined;

/** Reads the input to its end, so that a fault of encoding is met before anything is written. */
export async function encodingOf(input: Input, given: string | undefined, note: Note): Promise<string> {
  const head = await headOf(input);
  const start = head.toString('hex', 0, 4);
  const [, what, remedy] = PACKED.find(([bytes]) => start.startsWith(bytes)) ?? [];
  if (what !== undefined) throw new ShardwellError('unsupported', `${input.name} is ${what}`, remedy);
  const marked = MARKS.find(([bytes]) => start.startsWith(bytes))?.[1];
  const declared = given === undefined ? (marked ?? unmarkedUtf16(head)) : withByteOrder(given, marked);
  const encoding = declared ?? 'utf-8';
  if (await decodes(input, encoding)) return encoding;
  if (declared !== undefined) throw await undecodable(input, encoding);
  await checkWestern(input);
  note(`${input.name} is not UTF-8, and was read as Windows-1252; --encoding names another`);
  return 'windows-1252';
}

/** Without a byte-order mark. */
export async function* textOf(input: Input, encoding: string): AsyncGenerator<string> {
  for await (const text of slicesOf(input, strictDecoder(encoding))) {
    if (text === undefined) throw await undecodable(input, encoding);
    yield text;
  }
}

async function* slicesOf(input: Input, decode: Decode): AsyncGenerator<string | undefined> {
  for await (const chunk of input.rawChunks()) {
    for (let at = 0; at < chunk.length; at += SLICE_BYTES) yield decode(chunk.subarray(at, at + SLICE_BYTES));
  }
  yield decode(undefined);
}

/** The first pass of an input must reach its end. */
async function headOf(input: Input): Promise<Buffer> {
  let head: Buffer | undefined;
  for await (const chunk of input.rawChunks()) head ??= chunk.subarray(0, HEAD_BYTES);
  return head ?? Buffer.alloc(0);
}

/** Delimiters and line ends are ASCII, so one byte of many pairs is zero. */
function unmarkedUtf16(head: Buffer): string | undefined {
  const [even, odd] = [0, 1].map((side) => head.filter((byte, at) => byte === 0 && at % 2 === side).length);
  if (Math.max(even, odd) * 8 <= head.length || Math.min(even, odd) * 4 > Math.max(even, odd)) return undefined;
  // Text in UTF-8 may hold NULs too, but hardly within its first line.
  if (!head.subarray(0, Math.max(2, head.indexOf('\n'))).includes(0) && head.includes('\n')) return undefined;
  return odd > even ? 'utf-16le' : 'utf-16be';
}

function withByteOrder(given: string, marked: string | undefined): string {
  const name = given.toLowerCase().replace(/^utf[-_]?(8|16|32)-?/, 'utf-$1');
  if (marked === undefined) return name === 'utf-16' ? 'utf-16le' : name;
  if (marked.startsWith(name)) return marked;
  throw new ShardwellError(
    'invalid_value',
    `The file's byte-order mark says ${marked}, not ${given}`,
    'Leave out --encoding.',
  );
}

async function decodes(input: Input, encoding: string): Promise<boolean> {
  const decode = encoding === 'utf-8' ? utf8Decoder(false) : strictDecoder(encoding);
  for await (const text of slicesOf(input, decode)) if (text === undefined) return false;
  return true;
}

async function checkWestern(input: Input): Promise<void> {
  const mixed = await firstMatch(input, 'windows-1252', MISREAD_UTF8);
  if (mixed !== undefined) {
    const hint = `Line ${mixed.line} is UTF-8, so the file is damaged or mixes encodings. Mend it, or give --encoding.`;
    throw await undecodable(input, 'utf-8', hint);
  }
  const odd = await firstMatch(input, 'windows-1252', new RegExp(`${NOT_WESTERN.source}|${REPLACEMENT}`));
  if (odd === undefined) return;
  const problem = `this is not UTF-8, and as Windows-1252 it would read ${shown(odd.near)}`;
  throw faultAt(input.name, odd.line, problem, NAME_THE_ENCODING);
}

async function undecodable(input: Input, encoding: string, hint = NAME_THE_ENCODING): Promise<ShardwellError> {
  const place = await firstMatch(input, encoding, new RegExp(REPLACEMENT));
  if (place !== undefined) return faultAt(input.name, place.line, `${shown(place.near)} is not ${encoding} text`, hint);
  return new ShardwellError('invalid_value', `${input.name} starts as ${encoding}, but is damaged or cut short`, hint);
}

async function firstMatch(
  input: Input,
  encoding: string,
  pattern: RegExp,
): Promise<{ line: number; near: string } | undefined> {
  let line = 1;
  for await (const text of slicesOf(input, lenientDecoder(encoding))) {
    const at = text?.search(pattern) ?? -1;
    const before = (at < 0 ? text : text?.slice(0, at))?.split(text?.includes('\n') ? '\n' : '\r') ?? [''];
    line += before.length - 1;
    if (at >= 0) return { line, near: `${before.at(-1)?.slice(-12)}${text?.slice(at, at + 12).split(/[\r\n]/)[0]}` };
  }
  return undefined;
}

function strictDecoder(encoding: string): Decode {
  if (encoding === 'utf-8') return utf8Decoder();
  if (!/^utf-16[lb]e$/.test(encoding)) {
    const decode = lenientDecoder(encoding);
    return (bytes) => {
      const text = decode(bytes);
      return text?.includes(REPLACEMENT) && !encoding.startsWith('utf-32') ? undefined : text;
    };
  }
  const decoder = new TextDecoder(encoding, { fatal: true });
  return (bytes) => {
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      return undefined;
    }
  };
}

/** Several times as quick as a TextDecoder. The last character of each slice waits for the next, as it may be cut. */
function utf8Decoder(givesText = true): Decode {
  let [waiting, isFirst]: [Buffer, boolean] = [Buffer.alloc(0), true];
  return (more) => {
    const bytes = more === undefined ? waiting : Buffer.concat([waiting, more]);
    let end = more === undefined ? bytes.length : bytes.length - 1;
    while (end > 0 && end > bytes.length - 4 && (bytes[end] & 0xc0) === 0x80) end--;
    waiting = bytes.subarray(end);
    if (!isUtf8(bytes.subarray(0, end))) return undefined;
    const start = isFirst && end >= 3 && bytes.toString('hex', 0, 3) === 'efbbbf' ? 3 : 0;
    isFirst &&= end === 0;
    return givesText ? bytes.toString('utf8', start, end) : '';
  };
}

/** Node's own decoder takes Windows-1252 for Latin-1, and so loses the euro sign. */
function lenientDecoder(encoding: string): Decode {
  const iconv: typeof import('iconv-lite') = requirePackage('iconv-lite');
  if (!iconv.encodingExists(encoding)) {
    throw new ShardwellError('invalid_request', `Unknown encoding: ${encoding}`, NAME_THE_ENCODING);
  }
  const decoder = iconv.getDecoder(encoding);
  return (bytes) => (bytes === undefined ? (decoder.end() ?? '') : decoder.write(bytes));
}
