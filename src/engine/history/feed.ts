/**
 * The feed of changes: pages of durable commits, read from the shard files, with the changes of the schema as events.
 * A page holds whole commits, unless one is too large for a page by itself.
 */

import { toFailure } from '../../base/errors.js';
import { currentFieldsOf } from '../../catalog/alterations.js';
import { describeSpec } from '../../catalog/field-spec.js';
import { CommitTally, TALLY_WIDTH, type TallyPlan } from '../../exec/history/commit-tally.js';
import type { RankedRows } from '../../plan/plan.js';
import { historyUnavailable, latestOf } from '../../storage/moment.js';
import type { Pace } from '../../storage/pacer.js';
import { ownerOf } from '../options.js';
import type { Caller } from '../runtime.js';
import { allEnded } from '../snapshots.js';
import type { Tenant } from '../tenant.js';
import type { Job } from '../threads/job.js';
import type { TableVersion, Viewer } from './past.js';

const MAX_PAGE_BYTES = 16 * 2 ** 20;

/** All changes up to the commit `after` are behind it, and with `within` some of the next that has any. */
export interface FeedPosition {
  readonly after: number;
  readonly within?: { readonly tableId: number; readonly shard: number; readonly count: number } | undefined;
}

export interface SchemaEvent {
  readonly commit: number;
  readonly event: 'drop' | 'rename' | 'create' | 'truncate' | 'alter';
  readonly object: string;
  readonly from?: string;
  readonly fields?: readonly string[];
}

export interface FeedPage {
  readonly events: readonly SchemaEvent[];
  readonly parts: readonly RankedRows[];
  readonly next: FeedPosition;
  /** Whether commits beyond it had been made when it was read. */
  readonly hasMore: boolean;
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

/** The commits of a page: as many as fit, or else the first alone. Without a `last`, all that there are fit. */
export const boundsOfPage: Job<
  { plan: TallyPlan; tallies: readonly Float64Array[] },
  { first: number | undefined; last: number | undefined }
> = {
  name: 'boundsOfPage',
  async run({ plan, tallies }, pace) {
    const merged = await mergeTallies(plan, tallies, pace);
    const commits = merged.pack();
    const last = merged.isOverfull ? commits.at(-2 * TALLY_WIDTH) : undefined;
    return { first: commits.at(0), last: last ?? merged.bound };
  },
};

/** The commits after `after` that have written to the version. A copy's own entries are no changes. */
export async function tallyOf(
  version: TableVersion,
  { session, timeoutMs, view }: Viewer,
  wanted: TallyPlan,
): Promise<{ commits: Float64Array[]; horizon: number }> {
  const { from, isFilled, table } = version;
  const filledAt = isFilled && from.commit > wanted.after ? from : undefined;
  const plan = { ...wanted, after: Math.max(wanted.after, from.commit - 1), filledAt };
  const caller = { session, timeoutMs, view: { ...view, snapshot: version.lastUpTo(view.snapshot) } };
  const parts = await table.read(caller, plan, (link, read) => link.call('tallyCommits', read));
  return {
    commits: parts.map(({ commits }) => commits),
    horizon: latestOf(parts.map(({ horizon }) => horizon)).commit,
  };
}

/** The versions must leave nothing out from the position on. */
export async function readFeed(
  tenant: Tenant,
  { session, timeoutMs }: Caller,
  versions: readonly TableVersion[],
  position: FeedPosition,
  limit: number,
  showsOld: boolean,
): Promise<FeedPage> {
  const { runtime, snapshots, commits } = tenant;
  const { release } = snapshots.pin(position.after);
  const viewer = { session, timeoutMs, view: snapshots.viewAt(commits.lastChange, runtime.host.clock.now()) };
  try {
    // Even an empty page gives a position, and the number of a commit that a crash takes back is used again.
    await runtime.whenDurable();
    if (position.after >= viewer.view.snapshot) return { events: [], parts: [], next: position, hasMore: false };
    const page = await new FeedReader(tenant, viewer, versions, showsOld).read(position, limit);
    return { ...page, hasMore: page.next.after < viewer.view.snapshot };
  } finally {
    release();
  }
}

class FeedReader {
  readonly #maxBytes: number;

  constructor(
    private readonly tenant: Tenant,
    private readonly viewer: Viewer,
    private readonly versions: readonly TableVersion[],
    private readonly showsOld: boolean,
  ) {
    const { tuning, queryBufferBytes } = tenant.runtime.options;
    this.#maxBytes = tuning.feedPageShare * queryBufferBytes;
  }

  async read({ after, within }: FeedPosition, limit: number): Promise<Omit<FeedPage, 'hasMore'>> {
    if (within !== undefined) return { events: [], ...(await this.#readCommit(after + 1, within)) };
    const { runtime, name } = this.tenant;
    const events = eventsOf(this.versions, after, this.viewer.view.snapshot);
    const upTo = events.at(limit - 1)?.commit ?? this.viewer.view.snapshot;
    const plan = { after, limit, newestFirst: false, maxBytes: Math.min(MAX_PAGE_BYTES, this.#maxBytes) };
    const sources = this.#writtenBetween(after, upTo);
    const tallies = await allEnded(sources.map((version) => this.#tally(version, plan, upTo)));
    const all = tallies.flat();
    const { first, last = upTo } = await runtime.runJob(boundsOfPage, { plan, tallies: all }, workOfTallies(all), name);
    const eventsUpTo = (commit: number): SchemaEvent[] => events.filter((event) => event.commit <= commit);
    if (first === undefined) return { events: eventsUpTo(last), parts: [], next: { after: last } };
    // The page with a filling holds no other commit.
    const filling = sources.find(({ isFilled, from }) => isFilled && from.commit > after && from.commit <= last);
    const isSmall = tallies.every((own) => own.every((commits) => !(commits[TALLY_WIDTH - 1] >= plan.maxBytes)));
    const end = Math.min(last, (filling?.from.commit ?? Number.POSITIVE_INFINITY) - 1);
    const changed = sources.filter((_, place) => tallies[place].some((commits) => commits[0] <= end));
    const parts = isSmall && end >= first ? await this.#readCommits(changed, after, end) : undefined;
    if (parts !== undefined) return { events: eventsUpTo(end), parts, next: { after: end } };
    return { events: eventsUpTo(first), ...(await this.#readCommit(first, { tableId: 0, shard: 0, count: 0 })) };
  }

  /** In the order of the commits that they begin with. */
  #writtenBetween(after: number, upTo: number): TableVersion[] {
    return this.versions
      .filter(
        ({ from, isFilled, data }) =>
          from.commit <= upTo && (data.lastWrite > after || (isFilled && from.commit > after)),
      )
      .filter((version) => version.lastUpTo(upTo) > after)
      .sort((left, right) => left.from.commit - right.from.commit);
  }

  #at(snapshot: number): Viewer {
    const { session, timeoutMs, view } = this.viewer;
    return { session, timeoutMs, view: { ...view, snapshot } };
  }

  async #tally(version: TableVersion, plan: TallyPlan, upTo: number): Promise<Float64Array[]> {
    const { commits, horizon } = await tallyOf(version, this.#at(upTo), plan);
    const needed = Math.max(plan.after, version.from.commit - Number(!version.isFilled));
    if (needed < horizon) throw historyUnavailable(version.definition.name, plan.after, horizon);
    return commits;
  }

  /** Nothing, if their JSON is too large, which can be many times the size of their entries. */
  async #readCommits(sources: readonly TableVersion[], after: number, last: number): Promise<RankedRows[] | undefined> {
    const print = (version: TableVersion): Promise<RankedRows[][]> => {
      const plan = { after: Math.max(after, version.from.commit - 1), showsOld: this.showsOld };
      return version.table.read(this.#at(version.lastUpTo(last)), plan, (link, read) =>
        link.call('printChanges', read),
      );
    };
    try {
      return (await allEnded(sources.map(print))).flat(2);
    } catch (error) {
      if (toFailure(error).code === 'query_buffer_exceeded') return undefined;
      throw error;
    }
  }

  /** As much of one commit as fits a page, a shard at a time. */
  async #readCommit(
    commit: number,
    start: NonNullable<FeedPosition['within']>,
  ): Promise<Pick<FeedPage, 'parts' | 'next'>> {
    const { links } = this.tenant.runtime;
    const parts: RankedRows[] = [];
    let leftBytes = 2 * this.#maxBytes;
    const sources = this.#writtenBetween(commit - 1, commit).filter(({ definition }) => definition.id >= start.tableId);
    for (const { table, isFilled, from } of sources.sort((left, right) => left.definition.id - right.definition.id)) {
      const { id: tableId, splits } = table.definition;
      const isFilling = isFilled && from.commit === commit;
      for (let shard = tableId === start.tableId ? start.shard : 0; shard < splits; shard++) {
        const skip = tableId === start.tableId && shard === start.shard ? start.count : 0;
        const plan = {
          shard,
          skip,
          isFilling,
          showsOld: this.showsOld,
          maxBytes: Math.min(leftBytes, (2 * this.#maxBytes) / links.length),
        };
        const owner = links[ownerOf(tableId, shard, links.length)];
        const [{ rows, isLast }] = await table.read(
          this.#at(commit),
          plan,
          (link, read) => link.call('printCommitPiece', read),
          [owner],
        );
        parts.push(rows);
        leftBytes -= rows.text.length;
        if (!isLast)
          return { parts, next: { after: commit - 1, within: { tableId, shard, count: skip + rows.ends.length } } };
      }
    }
    return { parts, next: { after: commit } };
  }
}

const EVENT_ORDER: readonly SchemaEvent['event'][] = ['drop', 'rename', 'create', 'truncate', 'alter'];

/** Of one commit, in the order in which a follower can apply them. They come before its changes. */
function eventsOf(versions: readonly TableVersion[], after: number, upTo: number): SchemaEvent[] {
  const steps = new Map<string, { commit: number; before?: TableVersion; after?: TableVersion }>();
  for (const version of versions) {
    for (const [side, moment] of [
      ['after', version.from],
      ['before', version.until],
    ] as const) {
      if (moment === undefined || moment.commit <= after || moment.commit > upTo) continue;
      const key = `${version.objectId} ${moment.commit}`;
      steps.set(key, { ...steps.get(key), commit: moment.commit, [side]: version });
    }
  }
  return [...steps.values()]
    .flatMap((step) => eventsBetween(step.before, step.after).map((event) => ({ commit: step.commit, ...event })))
    .sort(
      (left, right) => left.commit - right.commit || EVENT_ORDER.indexOf(left.event) - EVENT_ORDER.indexOf(right.event),
    );
}

function eventsBetween(
  before: TableVersion | undefined,
  after: TableVersion | undefined,
): Omit<SchemaEvent, 'commit'>[] {
  if (after === undefined) return before === undefined ? [] : [{ event: 'drop', object: before.definition.name }];
  const [object, fields] = [after.definition.name, specsOf(after)];
  if (before === undefined) return [{ event: 'create', object, fields }];
  const isRenamed = before.definition.name !== object;
  const isEmptied = after.origin === 'emptied' || after.origin === 'filled';
  const isAltered = String(specsOf(before)) !== String(fields) || (!isRenamed && before.data === after.data);
  return [
    ...(isRenamed ? [{ event: 'rename', object, from: before.definition.name } as const] : []),
    ...(isEmptied ? [{ event: 'truncate', object } as const] : []),
    ...(isAltered ? [{ event: 'alter', object, fields } as const] : []),
  ];
}

function specsOf({ definition }: TableVersion): string[] {
  return currentFieldsOf(definition)
    .filter(({ id }) => id !== definition.documents?.rest)
    .map(describeSpec);
}
