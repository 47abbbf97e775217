/** Gets the records of a bulk request encoded: by all the workers at once where it can, and with its sequences right. */
import { Operation } from '../engine/mutation.js';
import { unwrap } from '../engine/snapshots.js';
import type { Table } from '../engine/table.js';
import { type EncodedBulk, encodeBulk, MAX_LISTED_REJECTIONS } from './bulk-encoder.js';
import type { Call } from './call.js';
import type { JsonSource } from './request.js';

export type RecordTotals = Pick<EncodedBulk, 'accepted' | 'dropped' | 'rejected'>;

/** The pieces are in the order of the records. */
export async function encodeRecords(
  call: Call,
  table: Table,
  source: JsonSource,
  operation: Operation,
): Promise<EncodedBulk[]> {
  const { links, options } = call.engine;
  const input = {
    source,
    definition: table.definition,
    operation,
    workers: links.length,
    maxBytes: options.queryBufferBytes,
  };
  const size = source.end - source.start;
  if (operation === Operation.update || operation === Operation.delete) {
    // In one piece, so that the error for a bad record can give its number.
    return [await call.runJob(encodeBulk, { ...input, sequences: new Map() }, size)];
  }
  if (table.schema.fields.some(({ fill }) => fill?.kind === 'sequence')) {
    return [await withSequences(table, (sequences) => call.runJob(encodeBulk, { ...input, sequences }, size))];
  }
  const commas = call.request.recordCommas;
  const count = Math.min(links.length, commas.length + 1);
  const cut = (piece: number): number | undefined =>
    piece === 0 || piece === count ? undefined : commas[Math.floor((piece * (commas.length + 1)) / count) - 1];
  const pieces = Array.from({ length: count }, (_, piece) => {
    const share = { afterComma: cut(piece), beforeComma: cut(piece + 1), maxBytes: input.maxBytes / count };
    return call.runJob(encodeBulk, { ...input, ...share, sequences: new Map() }, size);
  });
  // All must have ended before the request's bytes are given up, even if one has failed.
  return (await Promise.allSettled(pieces)).map(unwrap);
}

/**
 * Encoding starts from the sequences as they are. If another write has taken values meanwhile, it now knows how many
 * it needs, so it reserves that many and encodes again.
 */
async function withSequences(
  table: Table,
  encode: (sequences: Map<string, number>) => Promise<EncodedBulk>,
): Promise<EncodedBulk> {
  const before = new Map(table.sequences);
  const encoded = await encode(before);
  const now = new Map(table.sequences);
  const taken = [...encoded.takenSequences];
  table.setSequences(
    new Map(taken.map(([name, last]) => [name, (now.get(name) ?? 0) + last - (before.get(name) ?? 0)])),
  );
  return taken.every(([name]) => now.get(name) === before.get(name)) ? encoded : encode(now);
}

export function totalsOf(pieces: readonly RecordTotals[]): RecordTotals {
  return pieces.reduce(
    (total, piece) => ({
      accepted: total.accepted + piece.accepted,
      dropped: total.dropped + piece.dropped,
      rejected: [
        ...total.rejected,
        ...piece.rejected.map((one) => ({ ...one, index: total.accepted + total.dropped + one.index })),
      ].slice(0, MAX_LISTED_REJECTIONS),
    }),
    { accepted: 0, dropped: 0, rejected: [] },
  );
}
