/** The parts of the file modes that may be long. */

import { asBuffer, ByteWriter, bytesOf, toByteString } from '../../base/bytes.js';
import { ShardwellError, systemErrorCode } from '../../base/errors.js';
import { JsonReader } from '../../base/json/json-reader.js';
import { decodeBase64 } from '../../base/text/base64.js';
import { globAsRegex } from '../../base/text/glob.js';
import type { Job } from '../../engine/threads/job.js';
import { Budget } from '../../exec/budget.js';
import { compileRegex } from '../../exec/filter/text-matchers.js';
import { checksumOfAll } from '../../storage/checksum.js';
import { withFile } from '../../storage/disk/disk.js';
import { checkVersion, versionOf } from '../../storage/file-checksums.js';
import { compareStrings, ROWS_PER_CHECK, sortInSlices } from '../../storage/pacer.js';
import type { JsonSource } from './request.js';

/** Whole groups of three bytes, and so of four digits. */
const CHUNK_BYTES = 3 * 2 ** 16;
const CHUNK_DIGITS = 4 * 2 ** 16;

export const MATCHES = ['prefix', 'suffix', 'contains', 'glob'] as const;

export function fileNotFound(): ShardwellError {
  return new ShardwellError('file_not_found', 'file not found');
}

/** Line breaks between the digits are passed over, since `base64` writes them. */
export const decodeUpload: Job<JsonSource, Uint8Array> = {
  name: 'decodeUpload',
  async run({ bytes, start, end }, pace) {
    const reader = new JsonReader().reset(asBuffer(bytes), start, end);
    const invalid = (): Error => new ShardwellError('invalid_value', 'invalid base64');
    if (reader.readScalar() !== 'string') throw invalid();
    const { text, textStart, textEnd } = reader;
    const out = new ByteWriter(Math.ceil(0.75 * (textEnd - textStart)));
    let digits = '';
    for (let at = textStart; at < textEnd; at += CHUNK_DIGITS) {
      const isLast = at + CHUNK_DIGITS >= textEnd;
      digits += text.toString('latin1', at, Math.min(textEnd, at + CHUNK_DIGITS)).replace(/[\r\n]/g, '');
      // The last group is kept back, as it alone may be padded.
      const ready = isLast ? digits : digits.slice(0, Math.max(0, digits.length - 4 - (digits.length % 4)));
      const decoded = isLast || !ready.endsWith('=') ? decodeBase64(ready) : undefined;
      if (decoded === undefined) throw invalid();
      out.append(decoded);
      digits = digits.slice(ready.length);
      if (pace.due()) await pace.pause();
    }
    return out.take();
  },
};

export const renderDownload: Job<{ path: string; filename: string; maxBytes: number }, Uint8Array> = {
  name: 'renderDownload',
  async run({ path, filename, maxBytes }, pace, { disk }) {
    return withFile(disk, path, 'read', async (file) => {
      const bytes = file.size();
      const digits = 4 * Math.ceil(bytes / 3);
      new Budget(maxBytes).spend(digits);
      const [out, chunk] = [new ByteWriter(digits + 2048), Buffer.allocUnsafe(Math.min(bytes, CHUNK_BYTES))];
      out.utf8(`${JSON.stringify({ status: 'ok', filename, bytes }).slice(0, -1)},"data":"`);
      let checksum = 0;
      for (let at = 0; at < bytes; at += CHUNK_BYTES) {
        const read = chunk.subarray(0, file.read(chunk, 0, chunk.length, at));
        checksum = checksumOfAll([read], checksum);
        out.append(Buffer.from(read.toString('base64'), 'latin1'));
        if (pace.due()) await pace.pause();
      }
      checkVersion(disk, path, versionOf({ bytes, checksum }));
      out.latin1('"}');
      return out.take();
    }).catch((error) => {
      if (systemErrorCode(error) !== 'ENOENT') throw error;
      checkVersion(disk, path, 'absent');
      throw fileNotFound();
    });
  },
};

interface Listing {
  readonly folder: string;
  readonly pattern: string;
  readonly match: (typeof MATCHES)[number];
  readonly offset: number;
  readonly limit: number;
}

function matcherOf({ pattern, match }: Listing): (name: string) => boolean {
  if (pattern === '' || match === 'prefix') return (name) => name.startsWith(pattern);
  if (match !== 'glob') return (name) => name[match === 'suffix' ? 'endsWith' : 'includes'](pattern);
  const regex = compileRegex(globAsRegex(pattern), false);
  return (name) => regex.test(name);
}

export const renderListing: Job<Listing, string> = {
  name: 'renderListing',
  async run(listing, pace, { disk }) {
    const { folder, offset, limit } = listing;
    const matches = matcherOf(listing);
    const found: string[] = [];
    for (const [done, name] of disk.list(folder).entries()) {
      if (matches(name)) found.push(toByteString(name));
      if (done % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
    const page = (await sortInSlices(found, compareStrings, pace)).slice(offset, offset + limit);
    return JSON.stringify({ files: page.map((name) => bytesOf(name).toString()), total: found.length, offset, limit });
  },
};
