/** The tenant as it was: which commit a request means by a number or a time, and which tables there were then. */

import { ShardwellError } from '../../base/errors.js';
import { Schema } from '../../catalog/schema.js';
import { objectIdOf, type TableDefinition } from '../../catalog/table.js';
import type { Located } from '../../exec/history/history.js';
import type { Origin } from '../../storage/manifest.js';
import { BEGINNING, historyUnavailable, latestOf, type Moment } from '../../storage/moment.js';
import type { Caller, View } from '../runtime.js';
import { allEnded } from '../snapshots.js';
import { Catalog } from '../tables/catalog.js';
import { Table } from '../tables/table.js';
import type { TableData } from '../tables/table-data.js';
import type { Tenant } from '../tenant.js';

export type When = { readonly commit: number } | { readonly timeMs: number };

export interface Viewer extends Caller {
  readonly view: View;
}

const ANY_TIME = Number.POSITIVE_INFINITY;

/** One definition of a table, for as long as it was in effect. */
export class TableVersion {
  readonly objectId: number;

  constructor(
    readonly data: TableData,
    readonly definition: TableDefinition,
    readonly from: Moment,
    /** Absent while it lasts. */
    readonly until: Moment | undefined,
    /** Only for the table's first, and if that is known. */
    readonly origin: Origin | undefined,
  ) {
    this.objectId = objectIdOf(definition);
  }

  get table(): Table {
    const { data, definition } = this;
    return new Table(data, definition === data.definition ? data.schema : new Schema(definition));
  }

  /** Whether the records that it starts with count as written by the commit that it starts at. */
  get isFilled(): boolean {
    return this.origin === 'loaded' || this.origin === 'filled';
  }

  /** The last commit that it was in effect at, but no later than this one. */
  lastUpTo(commit: number): number {
    return this.until === undefined ? commit : Math.min(commit, this.until.commit - 1);
  }

  covers(commit: number): boolean {
    return this.from.commit <= commit && this.lastUpTo(commit) === commit;
  }
}

/** All that are kept. Those of one object come oldest first. */
export function versionsOf({ tables }: Tenant): TableVersion[] {
  return tables.published.flatMap((data) => {
    const { since, origin, earlier = [], until } = data.past;
    return [...earlier, { definition: data.definition, until }].map(
      (own, place) =>
        new TableVersion(
          data,
          own.definition,
          earlier[place - 1]?.until ?? since,
          own.until,
          place === 0 ? origin : undefined,
        ),
    );
  });
}

/** The oldest moment from which these versions, of whole objects, leave nothing out. */
export function startOf(versions: readonly TableVersion[]): Moment {
  const ends = new Set(versions.map(({ objectId, until }) => `${objectId} ${until?.commit}`));
  const followsKnown = ({ objectId, from, origin }: TableVersion): boolean =>
    origin === 'created' || origin === 'loaded' || ends.has(`${objectId} ${from.commit}`);
  return latestOf(versions.filter((version) => !followsKnown(version)).map(({ from }) => from));
}

/** The versions that a request about one object, or about the whole tenant, is to read. */
export class Timespan {
  readonly versions: readonly TableVersion[];
  /** Before this, something is missing from them. */
  readonly start: Moment;

  /** `seesOthers` is set for a caller who may read the objects that had the name before. */
  constructor(
    private readonly tenant: Tenant,
    private readonly object: string | undefined,
    seesOthers: boolean,
  ) {
    const [all, { tables, catalog }] = [versionsOf(tenant), tenant];
    if (object === undefined) {
      [this.versions, this.start] = [all, latestOf([tables.forgotten, startOf(all)])];
      return;
    }
    const current = catalog.table(object)?.definition;
    const isWanted = ({ objectId, definition }: TableVersion): boolean =>
      (current !== undefined && objectId === objectIdOf(current)) || (seesOthers && definition.name === object);
    this.versions = all.filter(isWanted);
    const objects = new Set(this.versions.map(({ objectId }) => objectId));
    const dropped = tables.lastDropOf(object);
    // Only the last drop of a name is on record, so any table that was forgotten before may have had it too.
    const lost = seesOthers && dropped.commit > tables.forgotten.commit ? tables.forgotten : dropped;
    const lives = all.filter(({ objectId }) => objects.has(objectId));
    // An object that a revert has brought back may have been dropped under another name.
    const firsts = new Set(lives.map(({ definition }) => definition.id));
    const isRevived = lives.some(({ objectId, origin }) => origin === 'loaded' && !firsts.has(objectId));
    this.start = latestOf([lost, isRevived ? tables.forgotten : BEGINNING, startOf(lives)]);
  }

  check(commit: number): void {
    if (commit < this.start.commit)
      throw historyUnavailable(this.object ?? this.tenant.name, commit, this.start.commit);
  }

  at(commit: number): TableVersion[] {
    return this.versions.filter((version) => version.covers(commit));
  }

  /** For one object: the table that had its name then, or else the one that it was. */
  objectAt(commit: number): TableVersion | undefined {
    const found = this.at(commit);
    const named = found.find(({ definition }) => definition.name === this.object);
    if (named === undefined) this.check(commit);
    return named ?? found.at(0);
  }
}

/** Runs `work` at the newest state that the caller may see, whatever transaction it is in. */
export function atPresent<Answer>(
  tenant: Tenant,
  { session, timeoutMs }: Caller,
  work: (viewer: Viewer) => Promise<Answer>,
): Promise<Answer> {
  return tenant.atOneCommit({ session, timeoutMs }, work);
}

export async function locateIn(tables: readonly Table[], viewer: Viewer, moment: Moment): Promise<Located> {
  const parts = (
    await allEnded(tables.map((table) => table.read(viewer, moment, (link, read) => link.call('locate', read))))
  ).flat();
  return {
    last: latestOf(parts.map(({ last }) => last)),
    horizon: latestOf(parts.map(({ horizon }) => horizon)),
    hasExpiries: parts.some(({ hasExpiries }) => hasExpiries),
  };
}

/** The last commit up to a moment, with its time. */
async function lastCommitBy(tenant: Tenant, viewer: Viewer, moment: Moment): Promise<Moment> {
  const isEarly = ({ commit, timeMs }: Moment): boolean => commit <= moment.commit && timeMs <= moment.timeMs;
  const versions = versionsOf(tenant).filter(({ from }) => isEarly(from));
  const lasting = versions.filter(({ until }) => until === undefined || !isEarly(until));
  const { last } = await locateIn(
    lasting.map(({ table }) => table),
    viewer,
    moment,
  );
  const ends = [tenant.tables.forgotten, ...versions.flatMap(({ from, until }) => [from, until ?? from])];
  return latestOf([last, ...ends.filter(isEarly)]);
}

/** A time means the last commit up to then. */
export async function commitOf(tenant: Tenant, viewer: Viewer, when: When): Promise<number> {
  const { snapshot } = viewer.view;
  if ('timeMs' in when) return (await lastCommitBy(tenant, viewer, { commit: snapshot, timeMs: when.timeMs })).commit;
  checkMade(tenant, when.commit, Math.max(snapshot, tenant.commits.settled));
  return when.commit;
}

/** 0 is the beginning of any tenant. */
export function checkMade({ firstCommit }: Tenant, commit: number, latest: number): void {
  if (commit > 0 && commit < firstCommit) {
    throw new ShardwellError('history_unavailable', `Commit ${commit} is from before this tenant was created`);
  }
  if (commit > latest) {
    throw new ShardwellError(
      'invalid_request',
      `Commit ${commit} has not been made; the tenant is at commit ${latest}`,
    );
  }
}

export function checkExisted(commit: number, when: When): void {
  if (commit === 0 && 'timeMs' in when) {
    throw new ShardwellError('history_unavailable', "That time is before the tenant's first commit");
  }
}

/** A state of the past, which stays readable until it is released. */
export interface PinnedPast {
  readonly view: View;
  readonly release: () => void;
}

/** `expires` says whether any record that is to be read may have an expiry, which goes by the commit's time. */
export function pinPast(
  tenant: Tenant,
  caller: Caller,
  when: When,
  expires: (viewer: Viewer, commit: number) => Promise<boolean>,
): Promise<PinnedPast> {
  return atPresent(tenant, caller, async (viewer) => {
    const commit = await commitOf(tenant, viewer, when);
    const { view, release } = tenant.snapshots.pin(commit);
    try {
      const needsTime = await expires(viewer, commit);
      if ('timeMs' in when) return { view: { ...view, nowMs: Math.min(when.timeMs, viewer.view.nowMs) }, release };
      const nowMs = needsTime ? (await lastCommitBy(tenant, viewer, { commit, timeMs: ANY_TIME })).timeMs : 0;
      return { view: { ...view, nowMs }, release };
    } catch (error) {
      release();
      throw error;
    }
  });
}

export function catalogOfVersions(versions: readonly TableVersion[]): Catalog {
  return Catalog.of(versions.toSorted((left, right) => left.objectId - right.objectId).map(({ table }) => table));
}
