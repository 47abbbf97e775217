/** The past of a tenant, or of one object: its commits, what differs between two, going back, and the hash chain. */

import { ShardwellError } from '../base/errors.js';
import type { Key } from '../engine/commit/mutation.js';
import { tallyOf, workOfTallies } from '../engine/history/feed.js';
import {
  atPresent,
  checkExisted,
  commitOf,
  locateIn,
  pinPast,
  type TableVersion,
  Timespan,
  type Viewer,
  type When,
} from '../engine/history/past.js';
import { differences, versionsOfKey } from '../engine/history/record-history.js';
import { revert } from '../engine/history/revert.js';
import { coverByChain, verify } from '../engine/history/verify.js';
import { allEnded } from '../engine/snapshots.js';
import type { Table } from '../engine/tables/table.js';
import type { Transaction } from '../engine/transactions/transaction.js';
import { TALLY_WIDTH } from '../exec/history/commit-tally.js';
import type { RankedRows } from '../plan/plan.js';
import { BEGINNING, latestOf } from '../storage/moment.js';
import { parseInstant } from '../types/families/time-types.js';
import { type Context, checkRowCount, type RowLimit } from './context.js';
import { type ObjectTally, renderCommits, renderVersions } from './history-jobs.js';
import { changeIn, inSchemaTransaction } from './schema-changes.js';

/** Printing a listed commit is about as much work as parsing this many bytes for each of its own. */
const WORK_PER_TALLY_BYTE = 8;
const WORK_PER_VERSION = 256;
const MAX_LISTED_DEFECTS = 1000;

export interface History {
  /** JSON objects, newest first, with commas between them. */
  readonly listed: Uint8Array;
  readonly oldest: number;
  readonly latest: number;
}

/** `name` is what the error calls it. */
export function whenOf(text: string, name: string): When {
  if (/^\d{1,15}$/.test(text)) return { commit: Number(text) };
  const timeMs = /^\d{4}[-/]/.test(text) ? parseInstant(text) : Number.NaN;
  if (!Number.isNaN(timeMs)) return { timeMs };
  throw new ShardwellError(
    'invalid_request',
    `"${name}" must be a commit number, or a time such as 2026-01-31T23:59:00.250Z`,
  );
}

/** What a request about the past is to read. A token for one object does not reach others that have had its name. */
export function timespanOf(context: Context, object: string | undefined): Timespan {
  const { tenant, access, dir } = context;
  const span = new Timespan(tenant, object, access.allows(context, 'r', { dir }));
  if (object !== undefined && span.versions.length === 0) void context.tableNamed(object, tenant.catalog);
  return span;
}

/** The commits, or with `keyIn` the versions of one record. */
export async function readHistory(context: Context, rows: RowLimit, keyIn?: (table: Table) => Key): Promise<History> {
  const { tenant } = context;
  const span = timespanOf(context, context.object || undefined);
  const { listed, oldest, snapshot } = await atPresent(tenant, context, async (viewer) => {
    const { snapshot } = viewer.view;
    const versions = span.versions.filter(
      (version) => version.from.commit <= snapshot && version.lastUpTo(snapshot) >= span.start.commit,
    );
    const { horizon } = await locateIn(
      versions.map(({ table }) => table),
      viewer,
      BEGINNING,
    );
    const listed = await (keyIn === undefined
      ? listCommits(context, viewer, versions, rows)
      : listVersions(context, viewer, versions, rows, keyIn));
    return { listed, oldest: latestOf([span.start, horizon]).commit, snapshot };
  });
  // Followers start from it, so it must be a number that no restart uses again.
  const latest = Math.min(snapshot, tenant.commits.lastChange);
  await context.engine.whenDurable();
  return { listed, oldest, latest };
}

async function listCommits(
  context: Context,
  viewer: Viewer,
  versions: readonly TableVersion[],
  { limit, maxRows }: RowLimit,
): Promise<Uint8Array> {
  const { tenant } = context;
  const tallies = (await allEnded(versions.map((version) => tallyNewest(version, viewer, limit)))).flat();
  await coverByChain(
    tenant,
    tallies.reduce((newest, { commits }) => Math.max(newest, commits[0] ?? 0), 0),
  );
  const work = WORK_PER_TALLY_BYTE * workOfTallies(tallies.map(({ commits }) => commits));
  return context.runJob(renderCommits, { tallies, limit, maxRows, chain: tenant.chain }, work);
}

/** Of a commit before the horizon, only some entries are left. */
async function tallyNewest(version: TableVersion, viewer: Viewer, limit: number): Promise<ObjectTally[]> {
  const { commits: parts, horizon } = await tallyOf(version, viewer, { after: 0, limit, newestFirst: true });
  return parts.map((commits) => {
    const end = commits.findIndex((number, at) => at % TALLY_WIDTH === 0 && number < horizon);
    return { object: version.definition.name, commits: end < 0 ? commits : commits.slice(0, end) };
  });
}

async function listVersions(
  context: Context,
  viewer: Viewer,
  all: readonly TableVersion[],
  { limit, maxRows }: RowLimit,
  keyIn: (table: Table) => Key,
): Promise<Uint8Array> {
  const { tenant } = context;
  const newest = all.toSorted((left, right) => right.from.commit - left.from.commit);
  const own = newest.filter(({ objectId }) => objectId === newest[0].objectId);
  const key = keyIn(own.at(0)?.table ?? context.table);
  const versions = await versionsOfKey(own, viewer, key, limit);
  checkRowCount(versions.length, maxRows);
  await coverByChain(tenant, versions.at(0)?.commit ?? 0);
  const work = versions.reduce((total, { text }) => total + WORK_PER_VERSION + text.length, 0);
  return context.runJob(renderVersions, { versions, chain: tenant.chain }, work);
}

export function readDifferences(context: Context, from: When, to: When): Promise<RankedRows[]> {
  const { tenant } = context;
  const span = timespanOf(context, context.object || undefined);
  return atPresent(tenant, context, async (viewer) =>
    differences(span, viewer, await commitOf(tenant, viewer, from), await commitOf(tenant, viewer, to)),
  );
}

export async function revertTo(
  context: Context,
  when: When,
  dryRun: boolean,
): Promise<{ to: number; commit: number | undefined; changed: number }> {
  const [{ tenant }, object] = [context, context.object || undefined];
  void timespanOf(context, object);
  const { view, release } = await pinPast(tenant, context, when, async () => false);
  const to = view.snapshot;
  const stage = async (transaction: Transaction): Promise<number> => {
    checkExisted(to, when);
    const changed = await changeIn(context, transaction, (change) => revert(change, to, object));
    if (dryRun) await transaction.undoAfter(0);
    return changed;
  };
  const { commit, result: changed } = await inSchemaTransaction(context, tenant, stage).finally(release);
  return { to, commit, changed };
}

export interface Verified {
  readonly commit: number;
  readonly hash: string | null;
  readonly links: number;
  readonly files: number;
  readonly bytes: number;
}

export async function verifyChain(context: Context): Promise<Verified> {
  if (context.object !== '') void context.table;
  const { manifest, files, bytes, defects } = await verify(context.tenant, context.object || undefined);
  const { links } = manifest.chain;
  if (defects.length === 0)
    return { commit: manifest.commit, hash: links.at(-1)?.hash ?? null, links: links.length, files, bytes };
  const listed = defects
    .slice(0, MAX_LISTED_DEFECTS)
    .map(({ path, offset, problem }) => ({ file: path, offset, problem }));
  const message = `${listed[0].file} is damaged at offset ${listed[0].offset}: ${listed[0].problem}`;
  throw new ShardwellError('data_damaged', message, 'Restore the object from a backup.', {
    defect_count: defects.length,
    defects: listed,
  });
}
