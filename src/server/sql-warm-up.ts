/** Reads and plans made-up statements on a worker, for the warm-up. The first also compiles the parser. */

import { Budget } from '../query/budget.js';
import { runTask, type StatementWork } from '../sql/statement/task.js';
import type { Host } from '../storage/host.js';
import type { Pace } from '../storage/pacer.js';
import type { TableDefinition } from '../values/table.js';

const BUFFER_BYTES = 2 ** 20;
const STATEMENTS: readonly ((round: number) => string)[] = [
  (round) => `SELECT * FROM sample WHERE f0 = 'text ${round}' LIMIT 5`,
  (round) => `SELECT f0, f7 AS price FROM sample s WHERE s.f1 IN (1, ${round}) OR f6 < 0.5 ORDER BY f4 DESC LIMIT 50`,
  (round) => `SELECT count(*) FROM sample WHERE f5 BETWEEN 0 AND ${round} AND NOT f8 AND f2 LIKE 'a%'`,
  (round) => `SELECT f0, count(*), sum(f1), avg(f6), max(f7) FROM sample WHERE f4 >= ${round} GROUP BY f0`,
];

export async function exerciseSql(host: Host, pace: Pace, sample: TableDefinition, round: number): Promise<void> {
  const work: StatementWork = {
    kind: 'statement',
    text: STATEMENTS[round % STATEMENTS.length](round),
    marksBefore: undefined,
    parameters: undefined,
    whereRule: 'update',
    format: { kind: 'json' },
    isInTransaction: false,
  };
  const view = { database: '', exists: true, visible: undefined, large: [sample.id] };
  // The rows are not there, so a statement is left at its first question.
  await new Promise((resolve, reject) => {
    const ask = (): Promise<never> => new Promise(() => resolve(undefined));
    const means = { ask, intend(): void {}, pace, budget: new Budget(BUFFER_BYTES), host };
    const task = structuredClone({ work, view, workers: 1 });
    runTask(task, { version: 'sample', tables: [sample] }, means).then(resolve, reject);
  });
}
