// A load whose requests are written to files beforehand, a bulk in each. So the client's memory is constant, it has
// almost nothing to do while it is timed, and the server gets no pause in which to catch up for free.
import assert from 'node:assert/strict';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { share, timed } from '../measure.mjs';
import { QUERIES } from '../queries.mjs';
import { bulksOf, countRows, createTable, line, USERS } from '../tables.mjs';
import { checkReplies } from '../throughput.mjs';
import { withWires } from '../wire.mjs';

const LOADERS = 2;

/** Shows each bulk to `observe`, and returns the files. They are synced, so as not to compete with the server's. */
export async function writeRequests(folder, table, rows, observe) {
  const paths = [];
  for (const records of bulksOf(table, rows)) {
    paths.push(join(folder, `${paths.length}.request`));
    await writeFile(paths.at(-1), line(table.name, 'bulk-insert', { records }), { flush: true });
    observe(records);
  }
  return paths;
}

async function sendFiles(wires, paths) {
  const before = process.cpuUsage();
  const { seconds } = await share(wires, paths.length, async (wire, index) => {
    checkReplies([await wire.send(await readFile(paths[index]))], () => 'inserted');
  });
  const { user, system } = process.cpuUsage(before);
  return { seconds, clientShare: (user + system) / 1e6 / seconds };
}

/** A query that wants an index waits until they have all caught up with the load. */
async function catchUpMs(wire, table) {
  if (table !== USERS) return 0;
  const { mode, ...rest } = QUERIES.find_by_email.json(0);
  const { answer, elapsedMs } = await timed(() => wire.ask(line(table.name, mode, rest)));
  assert.equal(answer.length, 1);
  return elapsedMs;
}

/** Uses up the files. The rate counts the indexes' catching up. `clientShare` is this process's part of one core. */
export function load(port, table, rows, paths) {
  return withWires(port, LOADERS, async (wires) => {
    await createTable(wires[0], table);
    const { seconds, clientShare } = await sendFiles(wires, paths);
    const indexWaitMs = await catchUpMs(wires[0], table);
    assert.equal(await countRows(wires[0], table), rows);
    for (const path of paths) await rm(path);
    return { loadRate: rows / (seconds + indexWaitMs / 1000), clientShare, ...(indexWaitMs > 0 && { indexWaitMs }) };
  });
}
