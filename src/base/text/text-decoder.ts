/**
 * Turns a user's file into text. The encoding is the one that the user names, else that of a byte-order mark, else
 * UTF-8. It is never guessed, and no byte is ever replaced: one that does not fit is an error.
 */
import { excerpt, ShardwellError } from '../errors.js';
import { requirePackage } from '../require.js';

const REPLACEMENT = '\ufffd';
const MARK_BYTES = 4;
const MARKS = Object.entries({
  efbbbf: 'utf-8',
  fffe0000: 'utf-32le',
  '0000feff': 'utf-32be',
  fffe: 'utf-16le',
  feff: 'utf-16be',
});

export interface TextSource {
  /** As messages call it. */
  readonly name: string;
  readonly encoding?: string | undefined;
  /** The hint for bytes that do not fit: how the user names another encoding. */
  readonly remedy: string;
}

/** Called with nothing at the end. Throws if the bytes do not fit. */
type Decode = (bytes: Buffer | undefined) => string;

export class StrictDecoder {
  #head = Buffer.alloc(0);
  #encoding = 'utf-8';
  #decode: Decode | undefined;
  #line = 1;

  constructor(private readonly source: TextSource) {}

  /** Call it with nothing at the end. The text has no byte-order mark. */
  decode(bytes: Buffer | undefined): string {
    if (this.#decode !== undefined) return this.#checked(this.#decode, bytes);
    const head = bytes === undefined ? this.#head : Buffer.concat([this.#head, bytes]);
    if (bytes !== undefined && head.length < MARK_BYTES) {
      this.#head = head;
      return '';
    }
    this.#encoding = this.#encodingOf(head);
    this.#decode = decoderOf(this.#encoding, this.source);
    return this.#checked(this.#decode, head) + (bytes === undefined ? this.#checked(this.#decode, undefined) : '');
  }

  #encodingOf(head: Buffer): string {
    const { name, encoding } = this.source;
    const start = head.toString('hex', 0, MARK_BYTES);
    const marked = MARKS.find(([mark]) => start.startsWith(mark))?.[1];
    const named = encoding?.toLowerCase().replace(/^utf[-_]?(8|16|32)-?/, 'utf-$1');
    if (named === undefined) {
      // UTF-16 without its mark would pass for UTF-8, with a NUL in or right after its first line.
      if (marked === undefined && /^[^\n]*\n?\0/.test(head.toString('latin1', 0, 1024))) throw this.#misfit(1);
      return marked ?? 'utf-8';
    }
    if (marked === undefined) return /^utf-(16|32)$/.test(named) ? `${named}le` : named;
    if (marked.startsWith(named)) return marked;
    throw new ShardwellError('invalid_value', `The byte-order mark of ${name} says ${marked}, not ${excerpt(named)}`);
  }

  #checked(decode: Decode, bytes: Buffer | undefined): string {
    try {
      const text = decode(bytes);
      this.#line += countLines(text);
      return text;
    } catch {
      const text = bytes === undefined ? '' : iconv().decode(bytes, this.#encoding);
      // Past the first line, the bytes may start within a character, which is no fault.
      const fault = text.indexOf(REPLACEMENT, this.#line > 1 ? MARK_BYTES - 1 : 0);
      throw this.#misfit(this.#line + countLines(text.slice(0, Math.max(0, fault))));
    }
  }

  #misfit(line: number): ShardwellError {
    const { name, remedy } = this.source;
    const problem = `${name}, line ${line}: this is not ${this.#encoding.toUpperCase()} text`;
    return new ShardwellError('invalid_value', problem, remedy);
  }
}

/** Only a TextDecoder tells a fault from a U+FFFD that is in the text, but it lacks or misreads many code pages. */
function decoderOf(encoding: string, { remedy }: TextSource): Decode {
  if (/^utf-(8|16[lb]e)$/.test(encoding)) {
    const decoder = new TextDecoder(encoding, { fatal: true });
    return (bytes) => decoder.decode(bytes, { stream: bytes !== undefined });
  }
  const unknown = `Unknown encoding: ${excerpt(encoding)}`;
  if (/^(base64|hex)$/.test(encoding) || !iconv().encodingExists(encoding)) {
    throw new ShardwellError('invalid_request', unknown, remedy);
  }
  const decoder = iconv().getDecoder(encoding);
  return (bytes) => {
    const text = bytes === undefined ? (decoder.end() ?? '') : decoder.write(bytes);
    if (text.includes(REPLACEMENT)) throw new TypeError('a byte has no character');
    return text;
  };
}

function iconv(): typeof import('iconv-lite') {
  return requirePackage('iconv-lite');
}

function countLines(text: string): number {
  const end = text.includes('\n') ? '\n' : '\r';
  let count = 0;
  for (let at = text.indexOf(end); at >= 0; at = text.indexOf(end, at + 1)) count++;
  return count;
}
