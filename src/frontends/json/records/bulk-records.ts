/**
 * Gets the records of a bulk request encoded: by all the workers at once where it can, and with its sequences right.
 */

import { Operation } from '../../../engine/commit/mutation.js';
import { allEnded } from '../../../engine/snapshots.js';
import type { Table } from '../../../engine/tables/table.js';
import type { Call } from '../call.js';
import { parseTtl } from '../parameters/definitions.js';
import type { JsonSource } from '../request.js';
import { encodeBulk } from './bulk-encoder.js';
import { type EncodedBulk, MAX_LISTED_REJECTIONS } from './bulk-sorter.js';
import { encodeDelimited } from './delimited-encoder.js';

export type RecordTotals = Pick<EncodedBulk, 'accepted' | 'dropped' | 'rejected' | 'generatedKeys'>;

/** Beside that of a byte of JSON. */
const WORK_PER_DELIMITED_BYTE = 8;

export interface RecordSource {
  readonly source: JsonSource;
  readonly delimiter: number | undefined;
  /** Whether a worker may reject a record, and so must know its place in the whole request. */
  readonly needsPlaces: boolean;
  readonly room: Buffer | undefined;
}

/** The pieces are in the order of the records. */
export async function encodeRecords(
  call: Call,
  table: Table,
  { source, delimiter, needsPlaces, room }: RecordSource,
  operation: Operation,
): Promise<EncodedBulk[]> {
  const { links, options } = call.engine;
  const { definition } = table;
  const input = {
    source,
    room,
    delimiter,
    definition,
    operation,
    workers: links.length,
    maxBytes: options.queryBufferBytes,
    ttlMs: parseTtl(call.request),
    keepsVersions: call.request.flag('keep_versions'),
  };
  const size = source.end - source.start;
  const encodeAll = (sequences: Map<string, number>): Promise<EncodedBulk> =>
    delimiter === undefined
      ? call.runJob(encodeBulk, { ...input, sequences }, size)
      : call.runJob(encodeDelimited, { ...input, sequences }, WORK_PER_DELIMITED_BYTE * size);
  // In one piece, so that the error for a bad record can give its number.
  if (operation === Operation.update || operation === Operation.delete) return [await encodeAll(new Map())];
  const fills = [definition.autoKey, ...table.schema.fields.map(({ fill }) => fill)];
  if (fills.some((fill) => fill?.kind === 'sequence')) return [await withSequences(table, encodeAll)];
  if (needsPlaces || delimiter !== undefined) return [await encodeAll(new Map())];
  const commas = call.request.recordCommas;
  const count = Math.min(links.length, commas.length + 1);
  const cut = (piece: number): number | undefined =>
    piece === 0 || piece === count ? undefined : commas[Math.floor((piece * (commas.length + 1)) / count) - 1];
  const pieces = Array.from({ length: count }, (_, piece) => {
    const share = { afterComma: cut(piece), beforeComma: cut(piece + 1), maxBytes: input.maxBytes / count };
    const placeInRoom = (at: number): number => Math.floor(((at - source.start) / size) * (room?.length ?? 0));
    const part = room?.subarray(
      placeInRoom(share.afterComma ?? source.start),
      placeInRoom(share.beforeComma ?? source.end),
    );
    return call.runJob(encodeBulk, { ...input, ...share, room: part, sequences: new Map() }, size);
  });
  // All must have ended before the request's bytes are given up, even if one has failed.
  return allEnded(pieces);
}

/**
 * Encoding starts from the sequences as they are. If another write has taken values meanwhile, it now knows how many
 * it needs, so it reserves that many and encodes again.
 */
async function withSequences(
  table: Table,
  encode: (sequences: Map<string, number>) => Promise<EncodedBulk>,
): Promise<EncodedBulk> {
  const before = new Map(table.data.sequences);
  const encoded = await encode(before);
  const now = new Map(table.data.sequences);
  const { takenSequences, drawnCounts } = encoded;
  // A key that is given may have raised a sequence beyond the values that were drawn.
  const reserved = [...takenSequences].map(([name, last]): [string, number] => [
    name,
    Math.max(last, (now.get(name) ?? 0) + (drawnCounts.get(name) ?? 0)),
  ]);
  table.data.setSequences(new Map(reserved));
  return [...drawnCounts.keys()].every((name) => now.get(name) === before.get(name)) ? encoded : encode(now);
}

export function totalsOf(pieces: readonly RecordTotals[]): RecordTotals {
  return pieces.reduce(
    (total, piece) => ({
      accepted: total.accepted + piece.accepted,
      dropped: total.dropped + piece.dropped,
      generatedKeys: total.generatedKeys.concat(piece.generatedKeys),
      rejected: [
        ...total.rejected,
        ...piece.rejected.map((one) => ({ ...one, index: total.accepted + total.dropped + one.index })),
      ].slice(0, MAX_LISTED_REJECTIONS),
    }),
    { accepted: 0, dropped: 0, rejected: [], generatedKeys: [] },
  );
}
