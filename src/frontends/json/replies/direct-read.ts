/** Answers a query that a worker has turned into the plan of a `find`, a `count` or an `aggregate`. */

import type { Caller } from '../../../engine/runtime.js';
import type { Table } from '../../../engine/tables/table.js';
import type { Context } from '../../../session/context.js';
import type { Direct } from '../../../session/sql/known-reads.js';
import type { Rendered } from '../../../sql/rpc.js';
import type { DirectRead } from '../../../sql/run/direct.js';
import { renderGroups } from '../../../sql/run/shard-groups.js';
import { printedCopy } from '../reply.js';
import { renderingWork } from './aggregate-reply.js';
import { ARRAY, CachedPage, type Frame, pageReply, separatorOf } from './page.js';

export async function readDirectly(
  context: Context,
  caller: Caller,
  table: Table,
  { read, heading }: Direct,
): Promise<Rendered> {
  if (read.kind === 'count') {
    return { text: Buffer.from(`{${heading}[${await table.count(caller, read.filter)}]],"count":1`), isJson: true };
  }
  if (read.kind === 'aggregate') {
    const parts = await table.aggregate(caller, read.plan);
    const values = Math.max(read.plan.groupBy.length + read.plan.aggregates.length, read.result.places.length);
    const input = { ...read.result, parts, maxBytes: context.engine.options.queryBufferBytes };
    return context.engine.runJob(
      renderGroups,
      input,
      renderingWork(parts, values),
      table.data.address.tenant,
      caller.timeoutMs,
    );
  }
  return { text: await readRows(context, caller, table, read, heading), isJson: true };
}

async function readRows(
  context: Context,
  caller: Caller,
  table: Table,
  { plan, offset }: DirectRead & { kind: 'find' },
  heading: string,
): Promise<Buffer> {
  const limit = plan.count - offset;
  const frameFor = (count: number): Frame => ({ open: `{${heading}`, close: `],"count":${count}` });
  const rows = table.findCached(caller, plan, { offset, separator: separatorOf(ARRAY) });
  if (rows !== undefined) return printedCopy(new CachedPage(rows, frameFor(rows.rowCount), limit));
  const parts = await table.find(caller, plan);
  const found = parts.reduce((total, { ends }) => total + ends.length, 0);
  return pageReply(context, {
    parts,
    offset,
    limit,
    frame: frameFor(Math.max(0, Math.min(found, plan.count) - offset)),
  });
}
