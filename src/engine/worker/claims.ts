/** A worker's part in keeping indexes unique. The packed forms are described with the judge, in `../unique.ts`. */

import { type ByteString, ByteWriter } from '../../base/bytes.js';
import { pack } from '../../base/packed.js';
import type { Operand } from '../../catalog/table.js';
import type { QueryContext } from '../../exec/context.js';
import { findByIdentity, IdentityReader, NO_IDENTITY, visitIdentities } from '../../exec/identity.js';
import { EVERYTHING } from '../../plan/plan.js';
import { ROWS_PER_CHECK } from '../../storage/pacer.js';
import { Entry } from '../../storage/shard/entry.js';
import { hashOf } from '../../storage/shard/key-hash.js';
import { RowView } from '../../types/row.js';
import { type HoldersPlan, readClaims, type StoredClaimsPlan } from '../commit/unique.js';

/** Roughly what one text takes in the judge's maps. */
const CLAIM_BYTES = 96;

function packAll({ budget }: QueryContext, out: ByteWriter, texts: readonly ByteString[]): void {
  const before = out.length;
  for (const text of texts) pack(out, text);
  budget.spend(CLAIM_BYTES + out.length - before);
}

export async function claimsOf(
  context: QueryContext,
  entries: Buffer,
  uniques: readonly Operand[],
): Promise<Uint8Array> {
  const { schema } = context;
  const readers = uniques.map((operand) => new IdentityReader(schema, operand));
  const [entry, row, out] = [new Entry(), new RowView(schema.layout), new ByteWriter()];
  for (let at = 0, count = 1; readers.length > 0 && at < entries.length; at = entry.end, count++) {
    entry.at(entries, at);
    const identities = readers.map((reader) =>
      entry.isLiveAt(context.nowMs) ? reader.of(entry.loadInto(row, schema)) : NO_IDENTITY,
    );
    packAll(context, out, [String(entry.commit), entry.key, ...identities]);
    if (count % ROWS_PER_CHECK === 0 && context.pace.due()) await context.pace.pause();
  }
  return out.take();
}

export async function findHolders(context: QueryContext, { uniques, claims }: HoldersPlan): Promise<Uint8Array> {
  const claimed = await readClaims(claims, uniques.length, context.pace);
  const out = new ByteWriter();
  for (const [unique, operand] of uniques.entries()) {
    const wanted = new Set(claimed.map(({ identities }) => identities[unique]));
    wanted.delete(NO_IDENTITY);
    await findByIdentity(context, new IdentityReader(context.schema, operand), wanted, (identity, _shard, entry) =>
      packAll(context, out, [String(unique), identity, entry.key]),
    );
  }
  return out.take();
}

export async function storedClaims(
  context: QueryContext,
  { operand, share, shares, changedAfter }: StoredClaimsPlan,
): Promise<Uint8Array> {
  const out = new ByteWriter();
  await visitIdentities(
    { ...context, changedAfter },
    new IdentityReader(context.schema, operand),
    EVERYTHING,
    (identity, _shard, entry) => {
      if ((hashOf(identity) >>> 0) % shares === share) packAll(context, out, ['0', entry.key, identity]);
    },
  );
  return out.take();
}
