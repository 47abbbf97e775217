// Starts after a clean stop and after a kill, each timed from before the process exists to its first answer.
import assert from 'node:assert/strict';
import { DEFAULT_TUNING } from '../../../dist/engine/options.js';
import { range } from '../measure.mjs';
import { startShardwell } from '../server.mjs';
import { countRows, getLine, line } from '../tables.mjs';
import { checkReplies } from '../throughput.mjs';
import { journalBytes } from '../usage.mjs';
import { withWire, withWires } from '../wire.mjs';

const ROWS_PER_WRITE = 1000;
const WRITERS = 2;
/** A recovery has the most to do just before a checkpoint would start. */
const FULL_JOURNAL_BYTES = 0.9 * DEFAULT_TUNING.checkpointBytes;

export async function startAndGet({ folder, serverFlags, table }, row) {
  const startMs = performance.now();
  const server = await startShardwell(folder, serverFlags);
  const reply = await withWire(server.port, (db) => db.send(getLine(table, row)));
  const elapsedMs = performance.now() - startMs;
  checkReplies([reply], () => table.mark(row));
  return { server, elapsedMs };
}

/** Adds rows until the journal is nearly full or the table has doubled, and kills the server amid the next writes. */
async function killDuringWrites({ folder, table, rows }, server) {
  const progress = { sentRows: rows, keptRows: rows, lastKeptRow: undefined, killed: undefined };
  const write = async (wire) => {
    while (!progress.killed) {
      const first = progress.sentRows;
      progress.sentRows += ROWS_PER_WRITE;
      const sent = wire.send(
        line(table.name, 'bulk-insert', { records: range(ROWS_PER_WRITE, first).map(table.record) }),
      );
      const isDue = progress.keptRows >= 2 * rows || journalBytes(folder) >= FULL_JOURNAL_BYTES;
      if (isDue) progress.killed = server.stop('SIGKILL');
      const reply = await sent.catch((error) => assert(progress.killed, error));
      if (reply === undefined) return;
      checkReplies([reply], () => 'inserted');
      Object.assign(progress, { keptRows: progress.keptRows + ROWS_PER_WRITE, lastKeptRow: first });
    }
  };
  await withWires(server.port, WRITERS, (wires) => Promise.all(wires.map(write)));
  await progress.killed;
  return progress;
}

/** Ends the server. Each acknowledged write must be there after the start, and the others whole or not at all. */
export async function killAndRecover(trial, running) {
  const { sentRows, keptRows, lastKeptRow } = await killDuringWrites(trial, running);
  const killedJournalBytes = journalBytes(trial.folder);
  const { server, elapsedMs } = await startAndGet(trial, lastKeptRow);
  const count = await withWire(server.port, (db) => countRows(db, trial.table));
  await server.stop();
  assert(count >= keptRows && count <= sentRows, `${count} rows after the kill, not ${keptRows} to ${sentRows}`);
  assert.equal((count - trial.rows) % ROWS_PER_WRITE, 0, 'a bulk write is atomic');
  return { killedStartMs: elapsedMs, killedJournalBytes };
}
