/**
 * Decides whether a commit keeps the unique indexes unique. Records with equal values may lie with any worker, so all
 * of them report, in packed lists:
 *   claims   for each record to be written: its place in the request | key | its identity in each unique index
 *   holders  for each stored record with a claimed identity: the index's place in the list | identity | key
 */

import { type ByteString, bytesOf } from '../../base/bytes.js';
import { excerpt } from '../../base/errors.js';
import { Unpacker } from '../../base/packed.js';
import type { Operand } from '../../catalog/table.js';
import { NO_IDENTITY } from '../../exec/identity.js';
import { type Pace, ROWS_PER_CHECK, sortInSlices } from '../../storage/pacer.js';
import { hashOf } from '../../storage/shard/key-hash.js';
import type { Job } from '../threads/job.js';
import type { Rejection } from './mutation.js';

export interface HoldersPlan {
  readonly uniques: readonly Operand[];
  readonly claims: readonly Uint8Array[];
}

/** The claims that the stored records would make, of those whose identities fall into one of so many shares. */
export interface StoredClaimsPlan {
  readonly operand: Operand;
  readonly share: number;
  readonly shares: number;
  readonly changedAfter: number | undefined;
}

export interface Violation extends Rejection {
  /** Of the key that has the value. */
  readonly twinHash: number;
}

interface Claim {
  readonly index: number;
  readonly key: ByteString;
  readonly identities: readonly ByteString[];
}

interface Case {
  /** Of the unique indexes. */
  readonly names: readonly string[];
  readonly claims: readonly Uint8Array[];
  readonly holders: readonly Uint8Array[];
  /**
   * Takes the records one by one, and drops those that do not fit. Otherwise only the state after all of them counts,
   * so that two records may swap their values, and the first violation ends the case.
   */
  readonly oneByOne: boolean;
}

export async function readClaims(lists: readonly Uint8Array[], uniqueCount: number, pace: Pace): Promise<Claim[]> {
  const claims: Claim[] = [];
  for (const list of lists.map((bytes) => new Unpacker(bytes))) {
    while (list.hasMore) {
      const claim = { index: Number(list.next()), key: list.next(), identities: list.take(uniqueCount) };
      if (claims.push(claim) % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
  }
  return claims;
}

/** For each index, those of the values that are claimed. */
export const hashesOfClaims: Job<HoldersPlan, number[][]> = {
  name: 'hashesOfClaims',
  async run({ uniques, claims }, pace) {
    const hashes = uniques.map((): number[] => []);
    for (const [done, { identities }] of (await readClaims(claims, uniques.length, pace)).entries()) {
      for (const [unique, identity] of identities.entries()) {
        if (identity !== NO_IDENTITY) hashes[unique].push(hashOf(identity));
      }
      if (done % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
    return hashes;
  },
};

/** Which key has each identity of one index. */
class Owners {
  readonly keys = new Map<ByteString, ByteString>();
  readonly #identities = new Map<ByteString, ByteString>();

  assign(key: ByteString, identity: ByteString): void {
    const before = this.#identities.get(key) ?? NO_IDENTITY;
    if (this.keys.get(before) === key) this.keys.delete(before);
    this.#identities.set(key, identity);
    if (identity !== NO_IDENTITY) this.keys.set(identity, key);
  }
}

export const judgeClaims: Job<Case, Violation[]> = {
  name: 'judgeClaims',
  async run({ names, claims: lists, holders, oneByOne }, pace) {
    const given = await readClaims(lists, names.length, pace);
    const last = oneByOne ? undefined : await lastOfEach(given, pace);
    const owners = names.map(() => new Owners());
    for (const list of holders.map((bytes) => new Unpacker(bytes))) {
      while (list.hasMore) {
        const [unique, identity, key] = list.take(3);
        // A key that claims anything gives up what it held.
        if (!last?.has(key)) owners[Number(unique)].assign(key, identity);
        if (pace.due()) await pace.pause();
      }
    }
    const claims = last
      ? [...last.values()]
      : await sortInSlices(given, (left, right) => left.index - right.index, pace);
    const rejected: Violation[] = [];
    for (const [done, claim] of claims.entries()) {
      const rejection = admit(claim, owners, names);
      if (rejection !== undefined && rejected.push(rejection) > 0 && !oneByOne) break;
      if (done % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
    return rejected;
  },
};

/** Each key's last claim. */
async function lastOfEach(claims: readonly Claim[], pace: Pace): Promise<Map<ByteString, Claim>> {
  const last = new Map<ByteString, Claim>();
  for (const [done, claim] of claims.entries()) {
    last.set(claim.key, claim);
    if (done % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  return last;
}

function admit(
  { index, key, identities }: Claim,
  owners: readonly Owners[],
  names: readonly string[],
): Violation | undefined {
  for (const [unique, identity] of identities.entries()) {
    const holder = owners[unique].keys.get(identity) ?? key;
    if (holder === key) continue;
    const [own, other] = [key, holder].map((text) => bytesOf(text).toString());
    return {
      index,
      key: own,
      twinHash: hashOf(holder),
      error: `[${names[unique]}] must be unique, and key "${excerpt(own)}" has the same value as key "${excerpt(other)}"`,
    };
  }
  for (const [unique, identity] of identities.entries()) owners[unique].assign(key, identity);
  return undefined;
}
