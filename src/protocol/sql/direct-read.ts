/** Answers a query that a worker has turned into the plan of a `find` or a `count`. */

import type { Caller } from '../../engine/runtime.js';
import type { Table } from '../../engine/table.js';
import type { Rendered } from '../../sql/result.js';
import type { DirectRead } from '../../sql/run/direct.js';
import type { Call } from '../call.js';
import { pageReply } from '../page.js';

export async function readDirectly(
  call: Call,
  caller: Caller,
  table: Table,
  read: DirectRead,
  heading: string,
): Promise<Rendered> {
  if (read.kind === 'count') {
    return { text: Buffer.from(`{${heading}[${await table.count(caller, read.filter)}]],"count":1`), isJson: true };
  }
  const { plan, offset } = read;
  const parts = await table.find(caller, plan);
  const found = parts.reduce((total, { ends }) => total + ends.length, 0);
  const frame = { open: `{${heading}`, close: `],"count":${Math.max(0, Math.min(found, plan.count) - offset)}` };
  return { text: await pageReply(call, { parts, offset, limit: plan.count - offset, frame }), isJson: true };
}
