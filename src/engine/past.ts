/** Finds the commit that a request means by a number or a time, and makes sure that it can still be read. */

import type { Located } from '../query/history.js';
import { BEGINNING, historyUnavailable, latestOf, type Moment } from '../storage/moment.js';
import { ShardwellError } from '../values/errors.js';
import type { Caller, View } from './runtime.js';
import { allEnded } from './snapshots.js';
import type { Table } from './table.js';
import type { Tenant } from './tenant.js';

export type When = { readonly commit: number } | { readonly timeMs: number };

export interface Viewer extends Caller {
  readonly view: View;
}

const ANY_TIME = Number.POSITIVE_INFINITY;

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

/** A time means the last commit up to then. */
export async function commitOf(tenant: Tenant, viewer: Viewer, when: When): Promise<number> {
  const { snapshot } = viewer.view;
  if ('commit' in when) {
    checkMade(tenant, when.commit, Math.max(snapshot, tenant.commits.settled));
    return when.commit;
  }
  const { tables, drops } = tenant;
  const ends = [...tables.map(({ past }) => past.since), drops.earlier, ...drops.recent.map(([, moment]) => moment)];
  const { last } = await locateIn(tables, viewer, { commit: snapshot, timeMs: when.timeMs });
  return latestOf([last, ...ends.filter(({ timeMs, commit }) => timeMs <= when.timeMs && commit <= snapshot)]).commit;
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

export function checkHorizon(table: Table, commit: number, horizon: Moment): void {
  table.checkPast(commit);
  if (commit < horizon.commit) throw historyUnavailable(table.definition.name, commit, horizon.commit);
}

export function lastDrop({ drops }: Tenant): readonly [object: string, moment: Moment] {
  return drops.recent.at(-1) ?? ['', BEGINNING];
}

/** For what spans the whole tenant: an object that has been dropped since would be missing from it. */
export function checkNoDropAfter(tenant: Tenant, commit: number): void {
  const [object, moment] = lastDrop(tenant);
  if (commit < moment.commit) {
    throw new ShardwellError(
      'history_unavailable',
      `[${object}] was dropped by commit ${moment.commit}, and its history with it`,
    );
  }
}

/** A view of the past, for reads of a table and, if `joins` is set, of others. */
export async function pinPast(
  tenant: Tenant,
  caller: Caller,
  table: Table,
  when: When,
  joins: boolean,
): Promise<{ view: View; release: () => void }> {
  const { commit, timeMs } = await atPresent(tenant, caller, async (viewer): Promise<Moment> => {
    const { tables } = tenant;
    const moment = { commit: await commitOf(tenant, viewer, when), timeMs: ANY_TIME };
    const { horizon, hasExpiries } = await locateIn([table], viewer, { ...moment, commit: 0 });
    checkHorizon(table, moment.commit, horizon);
    if ('timeMs' in when) return { ...moment, timeMs: Math.min(when.timeMs, viewer.view.nowMs) };
    // Only expiries depend on the commit's time, which any of the tenant's tables may hold.
    return { ...moment, timeMs: hasExpiries || joins ? (await locateIn(tables, viewer, moment)).last.timeMs : 0 };
  });
  const { view, release } = tenant.snapshots.pin(commit);
  return { view: { ...view, nowMs: timeMs }, release };
}
