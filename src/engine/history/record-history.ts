/** The past of records, across the tables and definitions that their object has had. */

import { ShardwellError } from '../../base/errors.js';
import type { Version } from '../../exec/history/history.js';
import type { RankedRows } from '../../plan/plan.js';
import type { Moment } from '../../storage/moment.js';
import type { Key } from '../commit/mutation.js';
import { allEnded } from '../snapshots.js';
import type { TableVersion, Timespan, Viewer } from './past.js';

/** Newest first, as the versions of the object must be. Each has its table's last fields, so that it can be written back. */
export async function versionsOfKey(
  object: readonly TableVersion[],
  { session, timeoutMs, view }: Viewer,
  key: Key,
  limit: number,
): Promise<Version[]> {
  const found: Version[] = [];
  // The commit at which the next newer table has started without the key.
  let emptied: Moment | undefined;
  for (const version of object) {
    if (found.length >= limit) break;
    const { data, from, origin } = version;
    const { table } = object.find((newer) => newer.data === data) ?? version;
    const plan = { key: key.bytes.toString('latin1', key.start, key.end), limit, after: from.commit - 1 };
    const caller = { session, timeoutMs, view: { ...view, snapshot: version.lastUpTo(view.snapshot) } };
    const owner = data.runtime.links[data.ownerOf(key)];
    const [own] = await table.read(caller, plan, (link, read) => link.call('keyVersions', read), [owner]);
    if (emptied !== undefined && own.at(0)?.deleted === false)
      found.push({ ...emptied, deleted: true, text: '"value":null' });
    const isOwn = ({ commit }: Version): boolean => commit >= from.commit;
    found.push(...own.filter(isOwn));
    const filling = version.isFilled ? own.find((other) => !isOwn(other) && !other.deleted) : undefined;
    const isWritten = own.some(({ commit }) => commit === from.commit);
    if (filling !== undefined && !isWritten) found.push({ ...filling, ...from });
    emptied = (origin === 'emptied' || origin === 'filled') && filling === undefined && !isWritten ? from : undefined;
  }
  return found.slice(0, limit);
}

/** The records that differ between two commits, with the fields of the later. */
export async function differences(span: Timespan, viewer: Viewer, from: number, to: number): Promise<RankedRows[]> {
  span.check(Math.min(from, to));
  const [starts, ends] = [from, to].map(
    (commit) => new Map(span.at(commit).map((version) => [version.objectId, version])),
  );
  const reads = [...new Map(from < to ? [...starts, ...ends] : [...ends, ...starts])].map(
    ([id, { table, definition }]) => {
      const [start, end] = [starts.get(id), ends.get(id)];
      if (start !== undefined && end !== undefined && start.data !== end.data) {
        throw new ShardwellError(
          'history_unavailable',
          `[${definition.name}] has been truncated or copied between those commits, so its records cannot be compared`,
          'Read it as_of each, or follow its changes.',
        );
      }
      return { table, plan: { from: start && from, to: end && to } };
    },
  );
  const parts = await allEnded(
    reads.map(({ table, plan }) => table.read(viewer, plan, (link, read) => link.call('printDifferences', read))),
  );
  return parts.flat();
}
