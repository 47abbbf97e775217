// Point reads and scans of a loaded table.
import { mix } from '../dataset.mjs';
import { range, timed, timeQuery } from '../measure.mjs';
import { QUERIES } from '../queries.mjs';
import { getLine, line, USERS } from '../tables.mjs';
import { checkReplies, sendAll } from '../throughput.mjs';
import { withWire } from '../wire.mjs';
import { SCANS } from './answers.mjs';

const GETS = 300_000;

/** The first pass may have to fetch the files from the device. The second asks for other rows. */
export async function getRates(port, table, rows) {
  return { getRate: await getRate(port, table, rows, 99), laterGetRate: await getRate(port, table, rows, 100) };
}

async function getRate(port, table, rows, salt) {
  const rowOf = (index) => mix(index, salt) % rows;
  const lines = range(GETS).map((index) => getLine(table, rowOf(index)));
  const { timing, replies } = await sendAll(port, lines, { connections: 2, depth: 200 });
  checkReplies(replies, (index) => table.mark(rowOf(index)));
  return GETS / timing.seconds;
}

function scanner(db, name, run) {
  const { mode, ...rest } = QUERIES[name].json(run);
  return () => db.ask(line(USERS.name, mode, rest));
}

/** The median milliseconds of each scan, by its name. */
export function scanTimes(port, expected) {
  return withWire(port, async (db) => {
    const timesMs = {};
    for (const name of SCANS) {
      const { figure, answers } = await timeQuery((run) => scanner(db, name, run));
      expected.check(name, answers);
      timesMs[name] = figure.value;
    }
    return timesMs;
  });
}

export async function firstScanMs(port, expected) {
  const { answer, elapsedMs } = await withWire(port, (db) => timed(scanner(db, 'count_scan', 0)));
  expected.check('count_scan', [answer]);
  return elapsedMs;
}
