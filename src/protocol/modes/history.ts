/** history, diff, revert and verify. */

import { workOfTallies } from '../../engine/feed.js';
import { atPresent, checkNoDropAfter, commitOf, lastDrop, locateIn, type Viewer } from '../../engine/past.js';
import { type Reverting, revert } from '../../engine/revert.js';
import { allEnded } from '../../engine/snapshots.js';
import type { Table } from '../../engine/table.js';
import { coverByChain, verify } from '../../engine/verify.js';
import { TALLY_WIDTH } from '../../query/commit-tally.js';
import { BEGINNING, latestOf } from '../../storage/moment.js';
import { ShardwellError } from '../../values/errors.js';
import { parseWhen } from '../as-of.js';
import type { Call, Mode } from '../call.js';
import { type ObjectTally, renderCommits, renderVersions } from '../history-jobs.js';
import { objectOrTenant, tablesOf } from '../objects-in-scope.js';
import { checkRowCount, pageReply } from '../page.js';
import { missing } from '../request.js';
import { testStaged } from '../sql/constrained-writes.js';
import { requireKey } from './single-writes.js';

/** Printing a listed commit is about as much work as parsing this many bytes for each of its own. */
const WORK_PER_TALLY_BYTE = 8;
const WORK_PER_VERSION = 256;
const MAX_LISTED_DEFECTS = 1000;

async function history(call: Call): Promise<Buffer> {
  const { tenant } = call;
  const tables = tablesOf(call);
  if (call.request.has('key') && call.object === '') throw missing('key requires object');
  const since = latestOf([
    ...tables.map(({ past }) => past.since),
    call.object === '' ? lastDrop(tenant)[1] : BEGINNING,
  ]);
  const { listed, oldest, snapshot } = await atPresent(tenant, call, async (viewer) => {
    const { horizon } = await locateIn(tables, viewer, BEGINNING);
    const listed = await (call.request.has('key')
      ? listVersions(call, viewer, tables[0])
      : listCommits(call, viewer, tables));
    return { listed, oldest: latestOf([since, horizon]).commit, snapshot: viewer.view.snapshot };
  });
  // Followers start from it, so it must be a number that no restart uses again.
  const latest = Math.min(snapshot, tenant.commits.lastChange);
  await call.engine.whenDurable();
  return Buffer.concat([Buffer.from('{"commits":['), listed, Buffer.from(`],"oldest":${oldest},"latest":${latest}}`)]);
}

async function listCommits(call: Call, viewer: Viewer, tables: readonly Table[]): Promise<Uint8Array> {
  const { tenant, limit } = call;
  const tallies = (await allEnded(tables.map((table) => tallyNewest(table, viewer, limit)))).flat();
  await coverByChain(
    tenant,
    tallies.reduce((newest, { commits }) => Math.max(newest, commits[0] ?? 0), 0),
  );
  const work = WORK_PER_TALLY_BYTE * workOfTallies(tallies.map(({ commits }) => commits));
  return call.runJob(renderCommits, { tallies, limit, maxRows: call.maxRows, chain: tenant.chain }, work);
}

/** Of a commit before the horizon, only some entries are left. */
async function tallyNewest(table: Table, viewer: Viewer, limit: number): Promise<ObjectTally[]> {
  const plan = { after: table.past.since.commit, limit, newestFirst: true };
  const parts = await table.read(viewer, plan, (link, read) => link.call('tallyCommits', read));
  const oldest = latestOf(parts.map(({ horizon }) => horizon)).commit;
  return parts.map(({ commits }) => {
    const end = commits.findIndex((number, at) => at % TALLY_WIDTH === 0 && number < oldest);
    return { object: table.definition.name, commits: end < 0 ? commits : commits.slice(0, end) };
  });
}

async function listVersions(call: Call, viewer: Viewer, table: Table): Promise<Uint8Array> {
  const { tenant, limit } = call;
  const key = requireKey(call, table, 'Missing key');
  const plan = { key: key.bytes.toString('latin1', key.start, key.end), limit };
  const owner = call.engine.links[table.ownerOf(key)];
  const [versions] = await table.read(viewer, plan, (link, read) => link.call('keyVersions', read), [owner]);
  checkRowCount(versions.length, call.maxRows);
  await coverByChain(tenant, versions.at(0)?.commit ?? 0);
  const work = versions.reduce((total, { text }) => total + WORK_PER_VERSION + text.length, 0);
  return call.runJob(renderVersions, { versions, chain: tenant.chain }, work);
}

async function diff(call: Call): Promise<Buffer> {
  const { tenant, request } = call;
  const tables = tablesOf(call);
  const [fromWhen, toWhen] = [parseWhen(request, 'from'), parseWhen(request, 'to')];
  const parts = await atPresent(tenant, call, async (viewer) => {
    const plan = { from: await commitOf(tenant, viewer, fromWhen), to: await commitOf(tenant, viewer, toWhen) };
    const earlier = Math.min(plan.from, plan.to);
    if (call.object === '') checkNoDropAfter(tenant, earlier);
    for (const table of tables) table.checkPast(earlier);
    return allEnded(
      tables.map((table) => table.read(viewer, plan, (link, read) => link.call('printDifferences', read))),
    );
  });
  return pageReply(call, {
    parts: parts.flat(),
    offset: 0,
    limit: Number.POSITIVE_INFINITY,
    frame: { open: '{"changes":[', close: ']}' },
  });
}

async function revertRecords(call: Call): Promise<string> {
  const object = objectOrTenant(call) && call.table.definition.name;
  const { tenant, request } = call;
  const [when, dryRun] = [parseWhen(request, 'to'), request.flag('dry_run')];
  const to = await atPresent(tenant, call, (viewer) => commitOf(tenant, viewer, when));
  if (to === 0 && 'timeMs' in when) {
    throw new ShardwellError('history_unavailable', "That time is before the tenant's first commit");
  }
  const test: Reverting['test'] = (transaction, table) => testStaged(call, transaction, table, 0, true);
  const { commit, changed } = await revert(tenant, call, { to, object, dryRun, test });
  return JSON.stringify(dryRun ? { status: 'would_revert', to, changed } : { status: 'reverted', commit, changed });
}

async function verifyChain(call: Call): Promise<string> {
  void tablesOf(call);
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
