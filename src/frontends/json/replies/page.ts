/** The shapes of replies that list records, and the job that puts one together from the workers' rows. */

import type { ByteString } from '../../../base/bytes.js';
import { asBuffer, ByteWriter } from '../../../base/bytes.js';
import { ShardwellError } from '../../../base/errors.js';
import type { Schema } from '../../../catalog/schema.js';
import type { Job } from '../../../engine/threads/job.js';
import { keyOfFetchRank } from '../../../exec/fetch.js';
import { mergeRows, type Page } from '../../../exec/output/merge-rows.js';
import type { ListedRows } from '../../../exec/paths/shared-find.js';
import type { RankedRows, RowFormat } from '../../../plan/plan.js';
import { type Context, checkRowCount } from '../../../session/context.js';
import { type CsvStyle, writeCsvHeader } from '../../../types/csv-writer.js';
import { type CursorColumn, printCursor, printFetchCursor } from '../parameters/cursor.js';
import type { Printable } from '../reply.js';
import { badParameter, type Request } from '../request.js';

/** What stands around the rows. CSV rows are lines under a header, and others are joined by commas. */
export interface Frame {
  readonly open: string;
  readonly close: string;
  readonly csv?: boolean;
  /** Present if `open` begins an object that `close` leaves open: what else goes into it. */
  readonly ending?: Ending | undefined;
}

export interface Ending {
  /** A find's columns, or the word for a fetch's cursor. */
  readonly cursor?: readonly CursorColumn[] | 'fetch' | undefined;
  readonly total?: number | undefined;
}

export const ARRAY: Frame = { open: '[', close: ']' };
export const DICTIONARY: Frame = { open: '{', close: '}' };

export function csvFrame(columns: readonly string[], style: CsvStyle): Frame {
  const out = new ByteWriter();
  writeCsvHeader(out, columns, style);
  return { open: out.view().toString(), close: '', csv: true };
}

export function tableFrame(columns: readonly string[]): Frame {
  return { open: `{"columns":${JSON.stringify(columns)},"rows":[`, close: ']', ending: {} };
}

/** Puts the rows under `name`, unless the frame is an object already. */
export function withEnding(frame: Frame, name: string, ending: Ending): Frame {
  const open = frame.ending === undefined ? `{"${name}":${frame.open}` : frame.open;
  return { open, close: frame.close, ending: { ...frame.ending, ...ending } };
}

/** `lastRank` is given for a full page. */
export function closingOf({ close, ending }: Frame, lastRank?: ByteString): string {
  if (ending === undefined) return close;
  const { cursor, total } = ending;
  const cursorText = (rank: ByteString): string =>
    typeof cursor === 'object' ? printCursor(rank, cursor) : `"${printFetchCursor(keyOfFetchRank(rank))}"`;
  const cursorMember =
    cursor === undefined ? '' : `,"cursor":${lastRank === undefined ? 'null' : cursorText(lastRank)}`;
  return `${close}${cursorMember}${total === undefined ? '' : `,"total":${total}`}}`;
}

export function delimiterOf(request: Request): number {
  const given = request.text('delimiter') || ',';
  const delimiter = given === '\\t' ? '\t' : given;
  if (!/^[\t !#-~]$/.test(delimiter)) throw badParameter('delimiter', 'one ASCII character or a tab, and not a quote');
  return delimiter.charCodeAt(0);
}

export const CSV_PARAMETERS = ['format', 'delimiter', 'escape_formulas'];

/** Nothing, unless CSV is asked for. */
export function csvStyle(request: Request): CsvStyle | undefined {
  if (request.name('format') !== 'csv') return undefined;
  return { delimiter: delimiterOf(request), escapesFormulas: request.flag('escape_formulas') };
}

export function wantsTotal(request: Request): boolean {
  const wanted = request.flag('total');
  if (wanted && request.name('format') === 'csv') {
    throw new ShardwellError('invalid_request', 'total with format=csv is not supported');
  }
  return wanted;
}

/** The `fields` parameter: the columns' names, and their operands if it is given. */
export function projectionOf(
  request: Request,
  schema: Schema,
): { names: string[]; projection: RowFormat['projection'] } {
  const listed = request.list('fields');
  if (listed === undefined) return { names: schema.columns.map(({ name }) => name), projection: undefined };
  const names = [...new Set(listed.map((name) => name.trim()))];
  return { names, projection: names.map((name) => schema.findField(name)?.id ?? schema.findPath(name) ?? null) };
}

interface PageInput {
  readonly parts: readonly RankedRows[];
  readonly offset: number;
  readonly limit: number;
  readonly frame: Frame;
  /** More rows than this are an error. */
  readonly maxRows?: number;
}

export const assemblePage: Job<PageInput, Uint8Array> = {
  name: 'assemblePage',
  async run({ parts, offset, limit, frame }, pace) {
    const out = new ByteWriter(parts.reduce((total, part) => total + part.text.length + part.ends.length, 256));
    openPage(out, frame);
    closePage(out, frame, await mergeRows(out, parts, offset, limit, separatorOf(frame), pace), limit);
    return out.view();
  },
};

export function separatorOf(frame: Frame): number {
  return frame.csv ? 0x0a : 0x2c;
}

function openPage(out: ByteWriter, frame: Frame): void {
  out.utf8(frame.open);
  if (frame.csv) out.byte(0x0a);
}

/** Takes back the last separator. */
function closePage(out: ByteWriter, frame: Frame, { rowCount, lastRank }: Page, limit: number): void {
  if (rowCount > 0 || frame.csv) out.length--;
  out.utf8(closingOf(frame, rowCount === limit ? lastRank : undefined));
}

/** Prints rows that lie in scratch memory. */
export class CachedPage implements Printable {
  constructor(
    private readonly rows: ListedRows,
    private readonly frame: Frame,
    private readonly limit: number,
  ) {}

  print(out: ByteWriter): void {
    openPage(out, this.frame);
    out.append(this.rows.text);
    closePage(out, this.frame, this.rows, this.limit);
  }
}

/** Merging costs by the row more than by the byte. */
const MERGE_BYTES_PER_ROW = 32;
const COPIED_BYTES_PER_MERGE_BYTE = 16;

export function mergingWork(parts: readonly RankedRows[]): number {
  return parts.reduce(
    (total, part) => total + part.text.length / COPIED_BYTES_PER_MERGE_BYTE + MERGE_BYTES_PER_ROW * part.ends.length,
    0,
  );
}

export async function pageReply(context: Context, input: PageInput): Promise<Buffer> {
  const { parts, offset, maxRows = Number.POSITIVE_INFINITY } = input;
  checkRowCount(
    parts.reduce((rows, { ends }) => rows + ends.length, -offset),
    maxRows,
  );
  return asBuffer(await context.runJob(assemblePage, input, mergingWork(input.parts)));
}
