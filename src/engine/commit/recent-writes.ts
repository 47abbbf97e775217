/**
 * Which keys of a table the commits in progress may change. Any other key is the same in the acknowledged state as in
 * the newest, so a get for it can be answered at once, even behind its own connection's writes.
 */

const MIN_PRUNED_KEYS = 128;

export class RecentWrites {
  /** The last commit that may have changed any key. */
  #anyKey = 0;
  /** The last commit by key hash. Keys are noted only once somebody has asked about one. */
  #byHash: Map<number, number> | undefined = undefined;
  #pruneAt = MIN_PRUNED_KEYS;

  constructor(private readonly commits: { readonly settled: number }) {}

  /** Without `hashes`, it may change any key. */
  note(commit: number, hashes?: number | readonly number[]): void {
    const byHash = this.#byHash;
    if (hashes === undefined || byHash === undefined) {
      this.#anyKey = commit;
      return;
    }
    if (typeof hashes === 'number') byHash.set(hashes, commit);
    else for (const hash of hashes) byHash.set(hash, commit);
    if (byHash.size >= this.#pruneAt) this.#prune(byHash);
  }

  isSettled(hash: number): boolean {
    this.#byHash ??= new Map();
    return Math.max(this.#anyKey, this.#byHash.get(hash) ?? 0) <= this.commits.settled;
  }

  #prune(byHash: Map<number, number>): void {
    for (const [hash, commit] of byHash) if (commit <= this.commits.settled) byHash.delete(hash);
    this.#pruneAt = Math.max(MIN_PRUNED_KEYS, 2 * byHash.size);
  }
}
