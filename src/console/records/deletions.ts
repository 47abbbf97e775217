/** Finds an object's latest deletes. `history` tells how large each commit is, and `changes` what is in it. */
import type { Target } from '../api/identity.js';
import { ask } from '../api/session.js';

interface Commit {
  readonly commit: number;
  readonly at: string;
  readonly changes: number;
}

export interface Deletion extends Omit<Commit, 'changes'> {
  readonly key: string;
}

export interface Search {
  /** Newest first. */
  readonly deletions: readonly Deletion[];
  /** How many were looked at. */
  readonly changes: number;
  /** How many commits were too large to look at. */
  readonly skipped: number;
  readonly isWhole: boolean;
}

/** Newest first. The feed cannot start before the oldest commit that can be read. */
async function listCommits(target: Target, limit: number): Promise<Commit[]> {
  const reply = await ask('history', { ...target, limit });
  const oldest = reply.at('oldest').number;
  return reply
    .at('commits')
    .items.map((one) => ({ commit: one.at('commit').number, at: one.at('at').text, changes: one.at('changes').number }))
    .filter(({ commit }) => commit > oldest);
}

/** The commits follow one another in the object, newest first, so one page of the feed holds just them. */
async function deletionsIn(target: Target, commits: readonly Commit[]): Promise<Deletion[]> {
  const times = new Map(commits.map(({ commit, at }) => [commit, at]));
  const limit = commits.reduce((total, { changes }) => total + changes, 0);
  const found: Deletion[] = [];
  // Changes of the schema count towards the limit too, so there may be several pages.
  for (let after = commits[commits.length - 1].commit - 1; after < commits[0].commit; ) {
    const page = await ask('changes', { ...target, after, limit });
    for (const change of page.at('changes').items) {
      const commit = change.at('commit').number;
      const at = times.get(commit);
      if (at !== undefined && !change.optional('value')) found.push({ key: change.at('key').text, commit, at });
    }
    after = page.at('next').number;
  }
  return found.sort((left, right) => right.commit - left.commit);
}

/** Looks at about `depth` changes, and passes over a commit that alone has more. */
export async function findDeletions(target: Target, depth: number): Promise<Search> {
  const commits = await listCommits(target, depth + 1);
  const stretches: Commit[][] = [[]];
  let [changes, seen] = [0, 0];
  for (const commit of commits.slice(0, depth)) {
    if (changes >= depth) break;
    seen++;
    if (commit.changes > depth) stretches.push([]);
    else {
      stretches[stretches.length - 1].push(commit);
      changes += commit.changes;
    }
  }
  const found: Deletion[][] = [];
  for (const stretch of stretches) if (stretch.length > 0) found.push(await deletionsIn(target, stretch));
  return { deletions: found.flat(), changes, skipped: stretches.length - 1, isWhole: seen === commits.length };
}
