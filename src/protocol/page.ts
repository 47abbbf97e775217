/** The shapes of replies that list records, and the job that puts one together from the workers' rows. */
import type { Job } from '../engine/job.js';
import { mergeRows } from '../query/merge-rows.js';
import type { RankedRows, RowFormat } from '../query/plan.js';
import { asBuffer, ByteWriter } from '../values/bytes.js';
import { writeCsvCell } from '../values/quoting.js';
import type { Schema } from '../values/schema.js';
import type { Call } from './call.js';
import { type CursorColumn, printCursor } from './cursor.js';
import { badParameter, type Request } from './request.js';

/** What stands around the rows. CSV rows are lines under a header, and others are joined by commas. */
export interface Frame {
  readonly open: string;
  readonly close: string;
  readonly csv?: boolean;
  /** Makes the reply `{"rows":...,"cursor":...}`. */
  readonly cursor?: readonly CursorColumn[];
}

export const ARRAY: Frame = { open: '[', close: ']' };
export const DICTIONARY: Frame = { open: '{', close: '}' };

export function csvFrame(columns: readonly string[], delimiter: number): Frame {
  return {
    open: csvLine(
      columns.map((name) => Buffer.from(name)),
      delimiter,
    ).toString(),
    close: '',
    csv: true,
  };
}

export function csvLine(cells: readonly Buffer[], delimiter: number): Buffer {
  const out = new ByteWriter();
  for (const [index, cell] of cells.entries()) {
    if (index > 0) out.byte(delimiter);
    writeCsvCell(out, cell, 0, cell.length, delimiter);
  }
  return out.view();
}

/** The delimiter, if CSV is asked for. */
export function csvDelimiter(request: Request): number | undefined {
  if (request.name('format') !== 'csv') return undefined;
  const delimiter = request.text('delimiter') || ',';
  if (!/^[\t !#-~]$/.test(delimiter)) throw badParameter('delimiter', 'one ASCII character or a tab, and not a quote');
  return delimiter.charCodeAt(0);
}

/** The `fields` parameter: the columns' names, and their ids if it is given. */
export function projectionOf(
  request: Request,
  schema: Schema,
): { names: string[]; projection: RowFormat['projection'] } {
  const listed = request.list('fields');
  if (listed === undefined) return { names: schema.fields.map(({ name }) => name), projection: undefined };
  const names = [...new Set(listed.map((name) => name.trim()))];
  return { names, projection: names.map((name) => schema.findField(name)?.id ?? null) };
}

interface PageInput {
  readonly parts: readonly RankedRows[];
  readonly offset: number;
  readonly limit: number;
  readonly frame: Frame;
}

export const assemblePage: Job<PageInput, Uint8Array> = {
  name: 'assemblePage',
  async run({ parts, offset, limit, frame }, pace) {
    const out = new ByteWriter(parts.reduce((total, part) => total + part.text.length + part.ends.length, 256));
    out.utf8(frame.cursor === undefined ? frame.open : `{"rows":${frame.open}`);
    if (frame.csv) out.byte(0x0a);
    const { rowCount, lastRank } = await mergeRows(out, parts, offset, limit, frame.csv ? 0x0a : 0x2c, pace);
    if (rowCount > 0 || frame.csv) out.length--;
    out.utf8(frame.close);
    if (frame.cursor !== undefined) {
      out.utf8(
        `,"cursor":${rowCount === limit && lastRank !== undefined ? printCursor(lastRank, frame.cursor) : 'null'}}`,
      );
    }
    return out.view();
  },
};

/** Merging costs by the row more than by the byte. */
const MERGE_BYTES_PER_ROW = 32;
const COPIED_BYTES_PER_MERGE_BYTE = 16;

export async function pageReply(call: Call, input: PageInput): Promise<Buffer> {
  const work = input.parts.reduce(
    (total, part) => total + part.text.length / COPIED_BYTES_PER_MERGE_BYTE + MERGE_BYTES_PER_ROW * part.ends.length,
    0,
  );
  return asBuffer(await call.runJob(assemblePage, input, work));
}
