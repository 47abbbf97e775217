/** The feed of changes: pages of whole, durable commits, read from the shard files. */

import { CommitTally, TALLY_WIDTH, type TallyPlan } from '../query/commit-tally.js';
import type { RankedRows } from '../query/plan.js';
import { latestOf } from '../storage/moment.js';
import type { Pace } from '../storage/pacer.js';
import type { Job } from './job.js';
import { checkHorizon } from './past.js';
import type { Caller } from './runtime.js';
import { allEnded } from './snapshots.js';
import type { Table } from './table.js';
import type { Tenant } from './tenant.js';

export interface FeedPage {
  readonly parts: readonly RankedRows[];
  /** The page holds every change up to this commit. */
  readonly next: number;
}

export async function mergeTallies(
  plan: TallyPlan,
  tallies: readonly Float64Array[],
  pace: Pace,
): Promise<CommitTally> {
  let merged = new CommitTally(plan);
  for (const packed of tallies) merged = await merged.mergedWith(CommitTally.unpack(plan, packed), pace);
  return merged;
}

export function workOfTallies(tallies: readonly Float64Array[]): number {
  return tallies.reduce((total, { byteLength }) => total + byteLength, 0);
}

/** The last commit of a page, unless all that there are fit. The first is taken however many changes it has. */
export const endOfPage: Job<{ plan: TallyPlan; tallies: readonly Float64Array[] }, number | undefined> = {
  name: 'endOfPage',
  async run({ plan, tallies }, pace) {
    const merged = await mergeTallies(plan, tallies, pace);
    return (merged.entries > plan.limit ? merged.pack().at(-2 * TALLY_WIDTH) : undefined) ?? merged.bound;
  },
};

export async function readFeed(
  tenant: Tenant,
  { session, timeoutMs }: Caller,
  tables: readonly Table[],
  after: number,
  limit: number,
): Promise<FeedPage> {
  const { runtime, snapshots, commits } = tenant;
  const { view, release } = snapshots.pin(commits.lastChange);
  try {
    // Even an empty page gives a position, and the number of a commit that a crash takes back is used again.
    await runtime.whenDurable();
    if (after >= view.snapshot) return { parts: [], next: after };
    const plan = { after, limit, newestFirst: false };
    const tallies = await allEnded(tables.map((table) => tallyOf(table, { session, timeoutMs, view }, plan)));
    const all = tallies.flat();
    const next =
      (await runtime.runJob(endOfPage, { plan, tallies: all }, workOfTallies(all), tenant.name)) ?? view.snapshot;
    const changed = tables.filter((_, place) => tallies[place].some((own) => own.length > 0 && own[0] <= next));
    const caller = { session, timeoutMs, view: { ...view, snapshot: next } };
    const parts = await allEnded(
      changed.map((table) => table.read(caller, after, (link, read) => link.call('printChanges', read))),
    );
    return { parts: parts.flat(2), next };
  } finally {
    release();
  }
}

async function tallyOf(table: Table, caller: Caller, plan: TallyPlan): Promise<Float64Array[]> {
  const parts = await table.read(caller, plan, (link, read) => link.call('tallyCommits', read));
  checkHorizon(table, plan.after, latestOf(parts.map(({ horizon }) => horizon)));
  return parts.map(({ commits }) => commits);
}
