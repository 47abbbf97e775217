/**
 * A tenant's hash chain. Each checkpoint that has changed anything adds a link, which covers the commits since the
 * last:
 *   root = SHA-256 of every table's definition, and of the length and digests of each of its shard files
 *   hash = SHA-256 of the hash before it, the link's commit, and its root
 */

import { createHash } from 'node:crypto';
import type { Chain, Manifest, TableState } from './manifest.js';

/** The manifest is rewritten whole by each checkpoint, so older links live on only in the hashes of these. */
const LINKS_KEPT = 256;

function hashOfJson(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex');
}

function rootOf(tables: readonly TableState[]): string {
  return hashOfJson(
    tables.map(({ definition, shards }) => [
      definition,
      shards.map(({ number, length, digests }) => [number, length, digests]),
    ]),
  );
}

export function extendChain(chain: Chain, commit: number, tables: readonly TableState[]): Chain {
  const [root, last] = [rootOf(tables), chain.links.at(-1)];
  if (root === last?.root) return chain;
  const links = [...chain.links, { commit, root, hash: hashOfJson([last?.hash ?? chain.base, commit, root]) }];
  return links.length > LINKS_KEPT ? { base: links[0].hash, links: links.slice(1) } : { base: chain.base, links };
}

/** The hash of the first link that covers the commit; null if none does yet. */
export function hashCovering({ links }: Chain, commit: number): string | null {
  return links.find((link) => link.commit >= commit)?.hash ?? null;
}

/** What is wrong with the chain, as far as the manifest alone can show. */
export function chainProblems({ chain: { base, links }, tables }: Manifest): string[] {
  const broken = links.filter(
    ({ commit, root, hash }, place) => hash !== hashOfJson([place === 0 ? base : links[place - 1].hash, commit, root]),
  );
  const coversTables = links.length === 0 ? tables.length === 0 : links[links.length - 1].root === rootOf(tables);
  return [
    ...broken.map(({ commit }) => `the link of commit ${commit} does not follow from the one before it`),
    ...(coversTables ? [] : ["the chain's last link does not cover the objects as they are listed"]),
  ];
}
