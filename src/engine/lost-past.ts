/** Remembers where a drop or a replacement has ended an object's history, so that no gap goes unnoticed. */

import type { Drops, TablePast } from '../storage/manifest.js';
import type { Moment } from '../storage/moment.js';
import type { TableDefinition } from '../values/table.js';

const DROPS_KEPT = 1024;

export function withDrop({ recent, earlier }: Drops, object: string, moment: Moment): Drops {
  const kept = [...recent.filter(([name]) => name !== object), [object, moment] as const];
  return kept.length > DROPS_KEPT ? { recent: kept.slice(1), earlier: kept[0][1] } : { recent: kept, earlier };
}

/** The last moment at which an object of this name may have been dropped. */
export function lastDropOf({ recent, earlier }: Drops, object: string): Moment {
  return recent.find(([name]) => name === object)?.[1] ?? earlier;
}

/** `replaces` says that the table takes the name of another. */
export function pastAfter(
  past: TablePast,
  before: TableDefinition,
  after: TableDefinition,
  moment: Moment,
  replaces: boolean,
): TablePast {
  const [fieldsBefore, fieldsAfter] = [before, after].map(({ versions }) => versions[versions.length - 1]);
  return {
    since: replaces || (before.staged && !after.staged) ? moment : past.since,
    fieldRemoved: fieldsBefore.every((id) => fieldsAfter.includes(id)) ? past.fieldRemoved : moment.commit,
  };
}
