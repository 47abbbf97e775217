/** history, diff, revert and verify. */

import { tallyOf, workOfTallies } from '../../engine/feed.js';
import {
  atPresent,
  checkExisted,
  commitOf,
  locateIn,
  pinPast,
  type TableVersion,
  type Viewer,
} from '../../engine/past.js';
import { differences, versionsOfKey } from '../../engine/record-history.js';
import { revert } from '../../engine/revert.js';
import { allEnded } from '../../engine/snapshots.js';
import type { Transaction } from '../../engine/transaction.js';
import { coverByChain, verify } from '../../engine/verify.js';
import { TALLY_WIDTH } from '../../query/commit-tally.js';
import { BEGINNING, latestOf } from '../../storage/moment.js';
import { ShardwellError } from '../../values/errors.js';
import { parseWhen } from '../as-of.js';
import type { Call, Mode } from '../call.js';
import { type ObjectTally, renderCommits, renderVersions } from '../history-jobs.js';
import { objectOrTenant, timespanOf } from '../objects-in-scope.js';
import { checkRowCount, pageReply } from '../page.js';
import { missing } from '../request.js';
import { changeIn, inSchemaTransaction } from '../schema-changes.js';
import { requireKey } from './single-writes.js';

/** Printing a listed commit is about as much work as parsing this many bytes for each of its own. */
const WORK_PER_TALLY_BYTE = 8;
const WORK_PER_VERSION = 256;
const MAX_LISTED_DEFECTS = 1000;

async function history(call: Call): Promise<Buffer> {
  const { tenant } = call;
  const span = timespanOf(call);
  if (call.request.has('key') && call.object === '') throw missing('key requires object');
  const { listed, oldest, snapshot } = await atPresent(tenant, call, async (viewer) => {
    const { snapshot } = viewer.view;
    const versions = span.versions.filter(
      (version) => version.from.commit <= snapshot && version.lastUpTo(snapshot) >= span.start.commit,
    );
    const { horizon } = await locateIn(
      versions.map(({ table }) => table),
      viewer,
      BEGINNING,
    );
    const listed = await (call.request.has('key')
      ? listVersions(call, viewer, versions)
      : listCommits(call, viewer, versions));
    return { listed, oldest: latestOf([span.start, horizon]).commit, snapshot };
  });
  // Followers start from it, so it must be a number that no restart uses again.
  const latest = Math.min(snapshot, tenant.commits.lastChange);
  await call.engine.whenDurable();
  return Buffer.concat([Buffer.from('{"commits":['), listed, Buffer.from(`],"oldest":${oldest},"latest":${latest}}`)]);
}

async function listCommits(call: Call, viewer: Viewer, versions: readonly TableVersion[]): Promise<Uint8Array> {
  const { tenant, limit } = call;
  const tallies = (await allEnded(versions.map((version) => tallyNewest(version, viewer, limit)))).flat();
  await coverByChain(
    tenant,
    tallies.reduce((newest, { commits }) => Math.max(newest, commits[0] ?? 0), 0),
  );
  const work = WORK_PER_TALLY_BYTE * workOfTallies(tallies.map(({ commits }) => commits));
  return call.runJob(renderCommits, { tallies, limit, maxRows: call.maxRows, chain: tenant.chain }, work);
}

/** Of a commit before the horizon, only some entries are left. */
async function tallyNewest(version: TableVersion, viewer: Viewer, limit: number): Promise<ObjectTally[]> {
  const { commits: parts, horizon } = await tallyOf(version, viewer, { after: 0, limit, newestFirst: true });
  return parts.map((commits) => {
    const end = commits.findIndex((number, at) => at % TALLY_WIDTH === 0 && number < horizon);
    return { object: version.definition.name, commits: end < 0 ? commits : commits.slice(0, end) };
  });
}

async function listVersions(call: Call, viewer: Viewer, all: readonly TableVersion[]): Promise<Uint8Array> {
  const { tenant, limit } = call;
  const newest = all.toSorted((left, right) => right.from.commit - left.from.commit);
  const own = newest.filter(({ objectId }) => objectId === newest[0].objectId);
  const key = requireKey(call, own.at(0)?.table ?? call.table, 'Missing key');
  const versions = await versionsOfKey(own, viewer, key, limit);
  checkRowCount(versions.length, call.maxRows);
  await coverByChain(tenant, versions.at(0)?.commit ?? 0);
  const work = versions.reduce((total, { text }) => total + WORK_PER_VERSION + text.length, 0);
  return call.runJob(renderVersions, { versions, chain: tenant.chain }, work);
}

async function diff(call: Call): Promise<Buffer> {
  const { tenant, request } = call;
  const span = timespanOf(call);
  const [fromWhen, toWhen] = [parseWhen(request, 'from'), parseWhen(request, 'to')];
  const parts = await atPresent(tenant, call, async (viewer) =>
    differences(span, viewer, await commitOf(tenant, viewer, fromWhen), await commitOf(tenant, viewer, toWhen)),
  );
  return pageReply(call, {
    parts,
    offset: 0,
    limit: Number.POSITIVE_INFINITY,
    frame: { open: '{"changes":[', close: ']}' },
  });
}

async function revertRecords(call: Call): Promise<string> {
  const { tenant, request } = call;
  const object = objectOrTenant(call);
  void timespanOf(call);
  const [when, dryRun] = [parseWhen(request, 'to'), request.flag('dry_run')];
  const { view, release } = await pinPast(tenant, call, when, async () => false);
  const to = view.snapshot;
  const stage = async (transaction: Transaction): Promise<number> => {
    checkExisted(to, when);
    const changed = await changeIn(call, transaction, (change) => revert(change, to, object));
    if (dryRun) await transaction.undoAfter(0);
    return changed;
  };
  const { commit, result: changed } = await inSchemaTransaction(call, tenant, stage).finally(release);
  return JSON.stringify(dryRun ? { status: 'would_revert', to, changed } : { status: 'reverted', commit, changed });
}

async function verifyChain(call: Call): Promise<string> {
  if (objectOrTenant(call) !== undefined) void call.table;
  const { manifest, files, bytes, defects } = await verify(call.tenant, objectOrTenant(call));
  const { links } = manifest.chain;
  if (defects.length === 0) {
    return JSON.stringify({
      status: 'ok',
      commit: manifest.commit,
      hash: links.at(-1)?.hash ?? null,
      links: links.length,
      files,
      bytes,
    });
  }
  const listed = defects
    .slice(0, MAX_LISTED_DEFECTS)
    .map(({ path, offset, problem }) => ({ file: path, offset, problem }));
  const message = `${listed[0].file} is damaged at offset ${listed[0].offset}: ${listed[0].problem}`;
  throw new ShardwellError('data_damaged', message, 'Restore the object from a backup.', {
    defect_count: defects.length,
    defects: listed,
  });
}

const READING = { permission: 'r', scope: 'object or tenant', turn: 'alone' } as const;

export const HISTORY_MODES: Mode[] = [
  { name: 'history', ...READING, parameters: ['key', 'limit'], run: history },
  { name: 'diff', ...READING, parameters: ['from', 'to'], run: diff },
  { name: 'verify', ...READING, parameters: [], run: verifyChain },
  {
    name: 'revert',
    permission: 'rwx',
    scope: 'tenant',
    turn: 'alone',
    parameters: ['to', 'dry_run'],
    run: revertRecords,
  },
];
