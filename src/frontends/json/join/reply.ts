/**
 * find with `join`, all at one commit. The driver's records are read a page at a time, in order; each page's values are
 * looked up in the remote objects, until enough rows have found their matches.
 */

import { asBuffer, type ByteString } from '../../../base/bytes.js';
import { ShardwellError } from '../../../base/errors.js';
import type { Schema } from '../../../catalog/schema.js';
import { KEY_OPERAND, type Operand } from '../../../catalog/table.js';
import type { Caller } from '../../../engine/runtime.js';
import { allEnded } from '../../../engine/snapshots.js';
import type { Table } from '../../../engine/tables/table.js';
import { positionOf, slotPositionOf } from '../../../exec/top-rows.js';
import type { DriverPlan, Filter, SortKey } from '../../../plan/plan.js';
import { checkRowCount } from '../../../session/context.js';
import type { CsvStyle } from '../../../types/csv-writer.js';
import type { Call } from '../call.js';
import { rankColumns } from '../parameters/cursor.js';
import { explainReply } from '../replies/explain-reply.js';
import {
  closingOf,
  csvFrame,
  csvStyle,
  mergingWork,
  projectionOf,
  tableFrame,
  wantsTotal,
  withEnding,
} from '../replies/page.js';
import type { Reply } from '../reply.js';
import type { Request } from '../request.js';
import { collectDriverPage, type DriverPage, stitchJoin } from './jobs.js';
import { type Join, parseJoins } from './plan.js';

const MIN_PAGE_ROWS = 64;
const MAX_PAGE_ROWS = 65_536;
/** Pages are sized for rows of about this many bytes in each worker's share of the query buffer. */
const BYTES_PER_PAGE_ROW = 2048;
/** Stitching a byte is about as much work as parsing this many. */
const WORK_PER_BYTE = 2;

export function hasJoin(request: Request): boolean {
  const reader = request.read('join');
  return reader !== undefined && (reader.peek() !== 'array' || reader.firstItem());
}

export async function joinReply(call: Call, table: Table, filter: Filter, order: readonly SortKey[]): Promise<Reply> {
  const { request, offset, limit } = call;
  if (request.name('format') === 'dict') {
    throw new ShardwellError('invalid_request', 'format=dict is not supported with join');
  }
  const joins = parseJoins(call, table.schema);
  if (request.flag('explain')) {
    return explainReply(
      call,
      table,
      { filter, order, count: offset + limit, operands: [] },
      { joins: joins.map(describeJoin) },
    );
  }
  const [csv, showsTotal] = [csvStyle(request), wantsTotal(request)];
  const own = driverColumns(request, table.schema);
  const names = [
    ...own.names.map((name) => `${call.object}.${name}`),
    ...joins.flatMap(({ alias, columns }) => columns.map(({ name }) => `${alias}.${name}`)),
  ];
  const plan = {
    filter,
    order,
    links: joins.map(({ link }) => link),
    columns: { operands: own.operands, csv },
    count: 0,
  };
  const run = new JoinRun(call, table, joins, csv);
  await call.tenant.atOneCommit(call, (caller) => run.collect(caller, plan, showsTotal));
  checkRowCount(run.joined - offset, call.maxRows);
  const plain = csv === undefined ? tableFrame(names) : csvFrame(names, csv);
  const frame = showsTotal ? withEnding(plain, 'rows', { total: run.joined }) : plain;
  const [first, ...others] = run.texts.filter(({ length }) => length > 0);
  const rows = first === undefined ? [] : [first.subarray(csv === undefined ? 1 : 0), ...others];
  return Buffer.concat([Buffer.from(frame.open), ...rows, Buffer.from(closingOf(frame))]);
}

function describeJoin({ table, alias, remote }: Join): object {
  const indexes = remote === KEY_OPERAND ? [] : [table.schema.fieldOf(remote).name];
  return {
    object: table.definition.name,
    as: alias,
    access: remote === KEY_OPERAND ? 'key_lookup' : 'index_lookup',
    indexes,
  };
}

function driverColumns(request: Request, schema: Schema): { names: string[]; operands: (Operand | null)[] } {
  const { names, projection = schema.columns.map(({ id }) => id) } = projectionOf(request, schema);
  const kept = [...names.keys()].filter((index) => names[index] !== 'key' || typeof projection[index] === 'number');
  return {
    names: ['key', ...kept.map((index) => names[index])],
    operands: [KEY_OPERAND, ...kept.map((index) => projection[index])],
  };
}

class JoinRun {
  readonly texts: Buffer[] = [];
  joined = 0;
  #printedBytes = 0;

  constructor(
    private readonly call: Call,
    private readonly table: Table,
    private readonly joins: readonly Join[],
    private readonly csv: CsvStyle | undefined,
  ) {}

  async collect(caller: Caller, start: DriverPlan, countsAll: boolean): Promise<void> {
    const { call, table } = this;
    const { queryBufferBytes, workers } = call.engine.options;
    const mostRows = Math.max(1, Math.min(MAX_PAGE_ROWS, Math.floor(queryBufferBytes / workers / BYTES_PER_PAGE_ROW)));
    for (let plan = start; countsAll || this.#missing > 0; ) {
      // Rows may be megabytes wide, so more than are wanted are read only once some have found no match.
      const grown = plan.count === 0 ? 0 : Math.max(MIN_PAGE_ROWS, 2 * plan.count);
      plan =
        this.#missing > 0
          ? { ...plan, count: Math.min(mostRows, Math.max(this.#missing, grown)) }
          : { ...plan, count: mostRows, columns: { ...plan.columns, operands: [] } };
      const parts = await table.read(caller, plan, (link, read) => link.call('driverRows', read));
      const page = await call.runJob(
        collectDriverPage,
        { parts, limit: plan.count, joinCount: this.joins.length },
        mergingWork(parts),
      );
      await this.#stitch(caller, page);
      if (page.lastRank === undefined || page.rowCount < plan.count) return;
      plan = this.#after(plan, page.lastRank);
    }
  }

  /** Once none is missing, the remaining rows are only counted, and so need no cells. */
  get #missing(): number {
    return this.call.offset + this.call.limit - this.joined;
  }

  #after(plan: DriverPlan, rank: ByteString): DriverPlan {
    if (plan.order.length === 0) return { ...plan, afterSlot: slotPositionOf(rank) };
    const columns = plan.order.map(({ operand, descending }) => ({
      field: this.table.schema.fieldOf(operand),
      descending,
    }));
    return { ...plan, after: positionOf(rank, rankColumns(columns)) };
  }

  async #stitch(caller: Caller, { rows, identities }: DriverPage): Promise<void> {
    const { call, csv } = this;
    const emptyCell = csv === undefined ? ',null' : String.fromCharCode(csv.delimiter);
    const joins = await allEnded(
      this.joins.map(async ({ table, link, remote, columns, isInner }, index) => {
        const operands = this.#missing > 0 ? columns.map(({ operand }) => operand) : [];
        const plan = {
          remote,
          byParts: link.remoteFields.length > 1,
          identities: identities[index],
          columns: { operands, csv },
        };
        const matches = await table.read(caller, plan, (worker, read) => worker.call('remoteRows', read));
        return { matches, unmatched: isInner ? undefined : emptyCell.repeat(columns.length) };
      }),
    );
    const first = call.offset - this.joined;
    const maxBytes = call.engine.options.queryBufferBytes - this.#printedBytes;
    const bytes = joins.flatMap(({ matches }) => matches).reduce((total, { length }) => total + length, rows.length);
    const stitching = { rows, joins, isCsv: csv !== undefined, first, end: first + call.limit, maxBytes };
    const { text, joined } = await call.runJob(stitchJoin, stitching, WORK_PER_BYTE * bytes);
    this.texts.push(asBuffer(text));
    this.#printedBytes += text.length;
    this.joined += joined;
  }
}
