import { PRIMARY_INDEX_ID } from '../../../catalog/table.js';
import type { Table } from '../../../engine/tables/table.js';
import type { ExplainPlan } from '../../../exec/explain.js';
import type { Call } from '../call.js';

/** Each worker plans for its own shards. The reply names every index that any of them would use. */
export async function explainReply(call: Call, table: Table, plan: ExplainPlan, more: object = {}): Promise<string> {
  const { schema } = table;
  const parts = await table.read(call, plan, (link, read) => link.call('explain', read));
  const used = new Set(parts.flatMap(({ indexIds }) => indexIds));
  const indexed = parts.filter(({ access }) => access !== 'scan');
  const [{ access }] = (indexed.length > 0 ? indexed : parts).toSorted(
    (left, right) => right.totalRows - left.totalRows,
  );
  const sum = (name: 'expectedRows' | 'totalRows'): number => parts.reduce((total, part) => total + part[name], 0);
  return JSON.stringify({
    plan: {
      access,
      indexes: schema.indexes
        .filter(({ id }) => used.has(id))
        .map(({ id, parts }) => (id === PRIMARY_INDEX_ID ? 'primary_key' : schema.fieldOf(parts[0]).name)),
      expected_rows: Math.ceil(Math.min(sum('expectedRows'), sum('totalRows'))),
      total_rows: sum('totalRows'),
      ...more,
    },
  });
}
