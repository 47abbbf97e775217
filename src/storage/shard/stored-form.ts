/** Gives an entry the form that the COMPRESSION setting asks for. */
import { ByteWriter } from '../../base/bytes.js';
import { type Compression, isCompressedAs } from './compression.js';
import { Entry, writeExpanded, writeShrunk } from './entry.js';

const [expandedBytes, shrunkBytes] = [new ByteWriter(), new ByteWriter()];
const [expanded, shrunk] = [new Entry(), new Entry()];

/** The entry itself if it has that form; otherwise a copy, which has yet to be sealed and lasts until the next call. */
export function storedFormOf(entry: Entry, compression: Compression | undefined): Entry {
  let plain = entry;
  if (entry.compressed) {
    if (compression !== undefined && isCompressedAs(compression, entry.bytes, entry.rowStart)) return entry;
    writeExpanded(expandedBytes.clear(), entry);
    plain = expanded.at(expandedBytes.bytes, 0);
  }
  return compression !== undefined && writeShrunk(shrunkBytes.clear(), plain, compression)
    ? shrunk.at(shrunkBytes.bytes, 0)
    : plain;
}
