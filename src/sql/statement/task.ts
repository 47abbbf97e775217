/** One piece of work that the main thread gives to SQL: a statement, or the test of a JSON write. */

import type { Budget } from '../../query/budget.js';
import type { Host } from '../../storage/host.js';
import type { Pace } from '../../storage/pacer.js';
import { assert, ShardwellError } from '../../values/errors.js';
import { Catalog, type CatalogData, type CatalogView, schemaOf } from '../catalog.js';
import type { Ask, Intent } from '../questions.js';
import { counted, done, type Format, type Rendered, render } from '../result.js';
import { prepare } from '../run/operators.js';
import { Run } from '../run/run.js';
import type { WhereRule } from '../text/commands.js';
import { placed } from '../text/errors.js';
import type { Span } from '../text/script.js';
import { enforceOnStaged } from '../write/constraints.js';
import { keepPlan, keptPlan } from './catalogs.js';
import { execute, intentOf } from './execute.js';
import { type Parameter, parametersOf } from './parameters.js';
import { type Prepared, prepareStatement } from './prepare-statement.js';
import { readStatement, statementsOf } from './read-statement.js';

export interface StatementWork {
  readonly kind: 'statement';
  readonly text: string;
  /** Absent if the text is a request's whole, which may turn out to be a script. */
  readonly marksBefore: number | undefined;
  readonly parameters: Uint8Array | undefined;
  readonly whereRule: WhereRule;
  readonly format: Format;
  readonly isInTransaction: boolean;
}

export interface Task {
  readonly work: StatementWork | { readonly kind: 'enforce'; readonly tableId: number; readonly afterStep: number };
  readonly view: CatalogView;
  readonly workers: number;
}

export type Outcome =
  | { readonly kind: 'done'; readonly rendered: Rendered }
  | { readonly kind: 'script'; readonly spans: readonly Span[] }
  | { readonly kind: 'again' };

export interface Means {
  readonly ask: Ask;
  /** Called before the first question. */
  readonly intend: (intent: Intent) => void;
  readonly pace: Pace;
  readonly budget: Budget;
  readonly host: Host;
}

export async function runTask({ work, view, workers }: Task, data: CatalogData, means: Means): Promise<Outcome> {
  const { ask, pace, budget, host } = means;
  const catalog = new Catalog(data, view);
  const parameters = parametersOf(work.kind === 'statement' ? work.parameters : undefined);
  const run = new Run({
    ask,
    pace,
    budget,
    host,
    catalog,
    workers,
    prepare,
    parameters: parameters.map(({ value }) => value),
  });
  if (work.kind === 'enforce') {
    const definition = data.tables.find(({ id }) => id === work.tableId);
    assert(definition !== undefined, 'the catalog holds the table that was written');
    await enforceOnStaged(run, schemaOf(definition), work.afterStep);
    return { kind: 'done', rendered: { text: new Uint8Array(), isJson: false } };
  }
  const key = planKeyOf(work, data, view, parameters);
  const prepared = keptPlan(key) ?? (await prepareText(work, run, parameters));
  if (Array.isArray(prepared)) {
    return prepared.length > 0
      ? { kind: 'script', spans: prepared }
      : { kind: 'done', rendered: await render(done('There is no statement to run'), work.format, budget, pace) };
  }
  keepPlan(key, prepared);
  means.intend(intentOf(prepared));
  try {
    const result = await execute(run, prepared, {
      whereRule: work.whereRule,
      isInTransaction: work.isInTransaction,
      parameters,
    });
    return result === 'again'
      ? { kind: 'again' }
      : { kind: 'done', rendered: await render(result, work.format, budget, pace) };
  } catch (error) {
    throw placed(error, prepared.start);
  }
}

function planKeyOf(
  { text, marksBefore, whereRule }: StatementWork,
  { version }: CatalogData,
  { database, visible }: CatalogView,
  parameters: readonly Parameter[],
): string {
  const types = parameters.map(({ type, isList }) => (isList ? 'list' : type.kind));
  return `${version} ${database} ${visible?.join() ?? '*'} ${whereRule} ${marksBefore} ${types} ${text}`;
}

async function prepareText(
  { text, marksBefore, whereRule }: StatementWork,
  { pace, catalog }: Run,
  parameters: readonly Parameter[],
): Promise<Prepared | Span[]> {
  const spans = marksBefore === undefined ? await statementsOf(text, pace) : undefined;
  if (spans !== undefined && spans.length !== 1) return spans;
  const statement = await readStatement(text, marksBefore ?? 0, pace);
  try {
    if (spans !== undefined && parameters.length > statement.parameterCount) {
      throw new ShardwellError(
        'invalid_request',
        `"params" has ${counted(parameters.length, 'value')}, but the statement takes ${statement.parameterCount}`,
      );
    }
    return prepareStatement(statement, catalog, parameters, whereRule);
  } catch (error) {
    throw placed(error, statement.start);
  }
}
