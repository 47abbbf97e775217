// The tables of compare.mjs. A run is `{ shardwell, other, redis, postgres, duckdb }`, each of which may be missing,
// and holds `figures` by the row's name, `wrong` (the rows with a wrong answer) and `usage`.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { printTable, showBytes, showFigure, showMs, showRatio, showVerdict } from './format.mjs';
import { median } from './measure.mjs';

const TARGETS = JSON.parse(readFileSync(join(import.meta.dirname, 'targets.json'), 'utf8'));
const CONTENTS = {
  shardwell: 'kv, accounts, users',
  redis: 'kv',
  postgres: 'kv, accounts, users',
  duckdb: 'users',
};

/** The median of each number that the records have. Undefined if a run has no such record. */
function medians(records) {
  if (records.includes(undefined)) return undefined;
  const middle = ([name, value]) => [name, typeof value === 'number' ? median(records.map((one) => one[name])) : value];
  return Object.fromEntries(Object.entries(records[0]).map(middle));
}

const ratioOf = (own, theirs) => (own.unit === 'ms' ? theirs.value / own.value : own.value / theirs.value);

function rowOf(runs, name, { peer, peerRow = name, ratio: goal }) {
  const figures = (server, row) => runs.map((run) => run[server]?.figures[row]);
  const wasWrong = (server) => runs.some((run) => run[server]?.wrong.includes(name));
  const [own, theirs] = [figures('shardwell', name), figures(peer, peerRow)];
  const ratio = median(own.map((figure, run) => ratioOf(figure, theirs[run])));
  const isWrong = wasWrong('shardwell');
  return {
    name,
    peer,
    goal,
    ratio,
    isWrong,
    isMet: ratio >= goal && !isWrong,
    own: medians(own),
    theirs: medians(theirs),
    other: medians(figures('other', name)),
    isOtherWrong: wasWrong('other'),
  };
}

/** A row for each target whose peer ran. Its ratio is the median of the runs' ratios. */
export function ratiosOf(runs) {
  return Object.entries(TARGETS)
    .filter(([, { peer }]) => runs.every((run) => peer in run))
    .map(([name, target]) => rowOf(runs, name, target));
}

export function printRatios(rows, otherPort) {
  const other = { [`Port ${otherPort}`]: (row) => (row.isOtherWrong ? 'wrong' : showFigure(row.other)) };
  const columns = {
    Row: ({ name }) => name,
    Shardwell: ({ own }) => showFigure(own),
    p50: ({ own }) => showMs(own.p50Ms),
    p99: ({ own }) => showMs(own.p99Ms),
    First: ({ own }) => showMs(own.firstMs),
    ...(otherPort === undefined ? {} : other),
    Peer: ({ peer }) => peer,
    'Its figure': ({ theirs }) => showFigure(theirs),
    'Its p50': ({ theirs }) => showMs(theirs.p50Ms),
    'Its p99': ({ theirs }) => showMs(theirs.p99Ms),
    'Its first': ({ theirs }) => showMs(theirs.firstMs),
    Ratio: ({ ratio }) => showRatio(ratio),
    Goal: ({ goal }) => `${goal}`,
    Met: ({ isMet, isWrong }) => (isWrong ? 'wrong' : showVerdict(isMet)),
  };
  printTable(columns, rows);
  console.log('\np50 and p99 are of one request, or of one window where requests are pipelined.');
}

export function printUsage(runs) {
  const servers = Object.keys(CONTENTS).filter((server) => runs.every((run) => server in run));
  const columns = {
    Server: ({ server }) => server,
    Holds: ({ server }) => CONTENTS[server],
    Disk: ({ diskBytes }) => showBytes(diskBytes),
    'Peak memory': ({ peakBytes }) => showBytes(peakBytes),
    'Final memory': ({ residentBytes }) => showBytes(residentBytes),
  };
  printTable(
    columns,
    servers.map((server) => ({ server, ...medians(runs.map((run) => run[server].usage)) })),
  );
  console.log('\nDisk is after a checkpoint and without the journal, but for Redis, whose log is all that it has.');
}
