/** Runs a prepared statement. */

import type { Node } from 'libpg-query';
import { READING_COMMANDS, runCommand } from '../commands/run-command.js';
import type { Query } from '../plan/plan.js';
import { listing, type Result } from '../result.js';
import type { Intent } from '../rpc.js';
import { explained } from '../run/explain.js';
import { mapBatches, type Operator, type Run } from '../run/run.js';
import { alterTable } from '../schema/alter-table.js';
import type { Definer } from '../schema/columns.js';
import { createTable } from '../schema/create-table.js';
import { createTableAs } from '../schema/create-table-as.js';
import { drop, truncate } from '../schema/drop.js';
import { createIndex } from '../schema/indexes.js';
import { rename } from '../schema/rename.js';
import type { WhereRule } from '../text/commands.js';
import { unsupported } from '../text/errors.js';
import { is } from '../text/lexer.js';
import { type Row, TEXT } from '../values/types.js';
import { RowMaker } from '../write/row-maker.js';
import { runWrite } from '../write/run-write.js';
import { type Parameter, textOfGiven } from './parameters.js';
import type { Action, Prepared } from './prepare-statement.js';

export interface Circumstances {
  readonly whereRule: WhereRule;
  readonly parameters: readonly Parameter[];
}

export function intentOf({ action, explains }: Prepared): Intent {
  if (action.kind === 'write' && action.missing === undefined) {
    return explains === 'plan' ? { kind: 'read' } : { kind: 'write', tableId: action.write.schema.definition.id };
  }
  if (action.kind === 'query' && action.lockedTableId !== undefined && explains !== 'plan') {
    return { kind: 'lock', tableId: action.lockedTableId };
  }
  const makesTable =
    action.kind === 'write' || (action.kind === 'command' && action.command.kind === 'createDocuments');
  if (action.kind === 'schema' || makesTable) return { kind: 'schema' };
  return {
    kind:
      action.kind === 'query' || (action.kind === 'command' && READING_COMMANDS.includes(action.command.kind))
        ? 'read'
        : 'other',
  };
}

/** With `again`, it has made what the statement needs, which must now be bound anew. */
export async function execute(
  run: Run,
  { action, explains }: Prepared,
  { whereRule, parameters }: Circumstances,
): Promise<Result | 'again'> {
  if (action.kind === 'command') {
    return runCommand(run, action.command, whereRule, (given) => textOfGiven(given, parameters));
  }
  if (action.kind === 'schema') return changeSchema({ run, binding: action.binding }, action.node);
  if (explains === 'run') run.counts = new Map();
  const operator = await operatorOf(run, action.kind === 'query' ? action.query : action.write.query);
  if (explains !== undefined) return explain(run, action, operator, explains === 'run');
  if (action.kind === 'query') return { rows: { columns: action.query.columns, batches: operator.rows() } };
  const { write, missing } = action;
  if (missing === undefined) return runWrite(run, write, operator);
  // Documents that would be refused make no table.
  await new RowMaker(run, write.schema, write.destinations).inserted(await run.collect(operator.rows(), run.holding()));
  await run.rpc('create', missing);
  return 'again';
}

/** Its rows have just the query's columns, in order. */
async function operatorOf(run: Run, { plan, columns }: Query): Promise<Operator> {
  const ids = columns.map(({ id }) => id);
  const input = await run.prepare(plan, ids);
  const places = ids.map((id) => input.columns.indexOf(id));
  if (places.length === input.columns.length && places.every((place, at) => place === at)) return input;
  return {
    columns: ids,
    inputs: [input],
    estimate: () => input.estimate(),
    describe: () => '',
    rows: () => mapBatches(run.rowsOf(input), (batch) => batch.map((row) => places.map((place) => row[place]))),
  };
}

async function explain(
  run: Run,
  action: Action & { kind: 'query' | 'write' },
  operator: Operator,
  runs: boolean,
): Promise<Result> {
  const { clock } = run.parts.host;
  const startMs = clock.elapsed();
  const write = action.kind === 'write' ? action : undefined;
  if (write?.missing !== undefined) throw unsupported('EXPLAIN of an INSERT that makes its table');
  if (runs && write !== undefined) await runWrite(run, write.write, operator);
  else if (runs) for await (const _ of run.rowsOf(operator)) if (run.pace.due()) await run.pace.pause();
  const time: Row[] = runs ? [[`Time: ${(clock.elapsed() - startMs).toFixed(1)} ms`]] : [];
  const lines = await explained(run, operator);
  const head: Row[] =
    write === undefined ? [] : [[`${write.write.verb.toUpperCase()} on ${write.write.schema.definition.name}`]];
  return listing({ plan: TEXT }, [...head, ...lines, ...time]);
}

function changeSchema(definer: Definer, node: Node): Promise<Result> {
  if ('CreateStmt' in node) return createTable(definer, node.CreateStmt);
  if ('IndexStmt' in node) return createIndex(definer, node.IndexStmt);
  if ('AlterTableStmt' in node) return alterTable(definer, node.AlterTableStmt);
  if ('RenameStmt' in node) return rename(definer, node.RenameStmt);
  if ('DropStmt' in node) return drop(definer, node.DropStmt);
  if ('TruncateStmt' in node) return truncate(definer, node.TruncateStmt);
  if ('CreateTableAsStmt' in node) return createTableAs(definer, node.CreateTableAsStmt);
  const { tokens } = definer.binding.parsed;
  const words = tokens.slice(0, is(tokens[0], 'CREATE', 'ALTER', 'DROP') ? (is(tokens[1], 'OR') ? 4 : 2) : 1);
  throw unsupported(words.map(({ text }) => text.toUpperCase()).join(' '), 'HELP lists the statements.');
}
