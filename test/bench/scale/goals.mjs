// The table of scale.mjs: each figure at both sizes, and its goal. A ratio is of the full size to the tenth, but in
// PostgreSQL's rows, where it is of Shardwell's time to PostgreSQL's.
import { DASH, printTable, showBytes, showMs, showRate, showRatio, showVerdict } from '../format.mjs';
import { SCANS } from './answers.mjs';

const showShare = (share) => `${Math.round(100 * share)}%`;

const NO_GOAL = () => ({});
const ratioAtLeast = (least) => (tenth, full) => ({
  ratio: full / tenth,
  goal: `ratio at least ${least}`,
  isMet: full / tenth >= least,
});
const ratioAtMost = (most) => (tenth, full) => ({
  ratio: full / tenth,
  goal: `ratio at most ${most}`,
  isMet: full / tenth <= most,
});
const atMost = (most, show) => (_tenth, full) => ({ goal: `at most ${show(most)}`, isMet: full <= most });

/** Each is a title, the figure's name, how to show it, and the judge of its two values. */
function commonRows({ rows, cacheBytes }) {
  const memoryGoal = atMost(cacheBytes + 50 * rows + 400e6, showBytes);
  return [
    ['load', 'loadRate', showRate, ratioAtLeast(0.6)],
    ["the first indexed query's wait, which the load includes", 'indexWaitMs', showMs, NO_GOAL],
    ["client's use of a core in the load", 'clientShare', showShare, NO_GOAL],
    ['pipelined random gets', 'getRate', showRate, ratioAtLeast(0.4)],
    ['the same again, of other rows', 'laterGetRate', showRate, ratioAtLeast(0.4)],
    ['peak memory', 'peakBytes', showBytes, memoryGoal],
    ['memory after the reads', 'residentBytes', showBytes, memoryGoal],
    ['disk', 'diskBytes', showBytes, NO_GOAL],
    ['first get after a clean stop', 'cleanStartMs', showMs, atMost(3000, showMs)],
    ['first get after SIGKILL', 'killedStartMs', showMs, atMost(10_000, showMs)],
    ['journal at the SIGKILL', 'killedJournalBytes', showBytes, NO_GOAL],
  ];
}

function scanRows(tenth, full) {
  const noSlower = (_tenth, postgresMs) => ratioAtMost(1)(postgresMs, full.count_contains);
  const besideFirst = (postgresMs) => ratioAtMost(1)(postgresMs, tenth.firstScanMs);
  return [
    ...SCANS.map((name) => [name, name, showMs, name === 'count_contains' ? NO_GOAL : ratioAtMost(12)]),
    ["PostgreSQL's count_contains (ratio at full size)", 'postgresContainsMs', showMs, noSlower],
    ['first count_scan after a restart', 'firstScanMs', showMs, NO_GOAL],
    ["PostgreSQL's warm count_scan (ratio at a tenth)", 'postgresScanMs', showMs, besideFirst],
  ];
}

function rowsOf({ name, tenth, full }, setup) {
  return [...commonRows(setup), ...scanRows(tenth, full)]
    .filter(([, figure]) => figure in tenth)
    .map(([title, figure, show, judge]) => ({
      title: `${name}: ${title}`,
      tenth: show(tenth[figure]),
      full: show(full[figure]),
      ...judge(tenth[figure], full[figure]),
    }));
}

/** `results` has `{ name, tenth, full }` for each table. */
export function printGoals(results, setup) {
  const columns = {
    Figure: ({ title }) => title,
    'A tenth': ({ tenth }) => tenth,
    'Full size': ({ full }) => full,
    Ratio: ({ ratio }) => showRatio(ratio),
    Goal: ({ goal }) => goal ?? DASH,
    Met: ({ isMet }) => showVerdict(isMet),
  };
  printTable(
    columns,
    results.flatMap((result) => rowsOf(result, setup)),
  );
  console.log(
    "\nA ratio is of the full size to the tenth; in PostgreSQL's rows, of the time in the row above to its own.",
  );
}
