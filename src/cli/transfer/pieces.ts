/** The second reading of a file: its good rows as records, in pieces of a request's size. */
import { setImmediate } from 'node:timers/promises';
import { ShardwellError } from '../../base/errors.js';
import type { BadRows } from './bad-rows.js';
import type { LineRecord, RecordRun } from './piece-writer.js';
import type { Plan } from './plan.js';
import type { Row, Rows } from './rows/row.js';

/** Smaller pieces cost the server more time, and larger ones cost this process more memory (test/bench/import.mjs). */
const PIECE_CHARACTERS = 3 * 2 ** 20;
/** Within one request, a row may come before the one that it refers to. */
const SELF_REFERRING_PIECE_CHARACTERS = 2 ** 23;

export function piecesOf(rows: Rows, plan: Plan, badRows: BadRows): AsyncGenerator<LineRecord[]> {
  return gathered(rows, plan, badRows, flattened);
}

/** A record is made as a tree of many parts, which each collection would copy until it is sent. Joining ends that. */
function flattened(records: readonly LineRecord[]): LineRecord[] {
  const joined = records.map(({ json }) => json).join('');
  let end = 0;
  return records.map(({ line, json }) => {
    end += json.length;
    return { line, json: joined.slice(end - json.length, end) };
  });
}

/** A piece of a few buffers costs the collector far less than one of all its records. */
export function joinedPiecesOf(rows: Rows, plan: Plan, badRows: BadRows): AsyncGenerator<RecordRun[]> {
  return gathered(rows, plan, badRows, (records) =>
    records.length === 0 ? [] : [{ count: records.length, json: Buffer.from(records.map(({ json }) => json).join()) }],
  );
}

async function* gathered<Part extends { readonly json: string | Buffer }>(
  rows: Rows,
  plan: Plan,
  badRows: BadRows,
  partsOf: (records: LineRecord[]) => Part[],
): AsyncGenerator<Part[]> {
  const most = plan.table.refersToItself ? SELF_REFERRING_PIECE_CHARACTERS : PIECE_CHARACTERS;
  let piece: Part[] = [];
  let characters = 0;
  for await (const batch of rows.batches()) {
    for (const part of partsOf(recordsOf(batch, plan, badRows))) {
      piece.push(part);
      characters += part.json.length;
    }
    // The connection moves only when the event loop turns.
    await setImmediate();
    if (characters < most) continue;
    yield piece;
    [piece, characters] = [[], 0];
  }
  yield piece;
}

function recordsOf(batch: readonly Row[], plan: Plan, badRows: BadRows): LineRecord[] {
  const records: LineRecord[] = [];
  for (const row of batch) {
    const json = recordOf(row, plan, badRows);
    if (json !== undefined) records.push({ line: row.line, json });
  }
  return records;
}

function recordOf(row: Row, { maker, survey }: Plan, badRows: BadRows): string | undefined {
  let problem = row.problem ?? survey.strays.get(row.line);
  try {
    if (problem === undefined) return maker.recordOf(row);
  } catch (error) {
    if (!(error instanceof ShardwellError) || error.code === 'internal_error') throw error;
    problem = error.hint === undefined ? error.message : `${error.message} (${error.hint})`;
  }
  badRows.add(row.line, problem);
  return undefined;
}

/** Finds the bad rows that need no server to judge them. Resolves to the number of the others. */
export async function checkRows(rows: Rows, plan: Plan, badRows: BadRows): Promise<number> {
  let count = 0;
  for await (const piece of piecesOf(rows, plan, badRows)) count += piece.length;
  badRows.check();
  return count;
}
