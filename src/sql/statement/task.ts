/** One piece of work that the main thread gives to SQL: a statement, or the test of a JSON write. */

import type { ByteString } from '../../base/bytes.js';
import { assert, ShardwellError } from '../../base/errors.js';
import { counted } from '../../base/text/counted.js';
import type { Constraints } from '../../engine/schema/validation.js';
import type { Isolation } from '../../engine/transactions/transaction.js';
import type { Budget } from '../../exec/budget.js';
import type { Host } from '../../storage/host.js';
import type { Pace } from '../../storage/pacer.js';
import { Catalog, type CatalogData, type CatalogView, schemaOf } from '../catalog.js';
import { type Format, headingOf, render } from '../render.js';
import { done } from '../result.js';
import type { Intent, Rendered, Rpc } from '../rpc.js';
import { type DirectRead, directReadOf } from '../run/direct.js';
import { prepare } from '../run/operators.js';
import { Run } from '../run/run.js';
import type { WhereRule } from '../text/commands.js';
import { placed } from '../text/errors.js';
import type { Token } from '../text/lexer.js';
import type { Span } from '../text/script.js';
import { enforceOnStaged } from '../write/constraints.js';
import { validateStored } from '../write/validate-stored.js';
import { keepPlan, keptPlan } from './catalogs.js';
import { execute, intentOf } from './execute.js';
import { type Lookup, lookupOf } from './lookups.js';
import { renderInPages } from './paging.js';
import { type Parameter, parametersOf } from './parameters.js';
import { type Prepared, prepareStatement } from './prepare-statement.js';
import { readStatement, statementsOf } from './read-statement.js';
import { checkValues, shapeOf } from './shapes.js';
import { isSmall, MAX_SMALL_CHARACTERS } from './small.js';

export interface StatementWork {
  readonly kind: 'statement';
  readonly text: string;
  /** Absent if the text is a request's whole, which may turn out to be a script. */
  readonly marksBefore: number | undefined;
  readonly parameters: ByteString | undefined;
  readonly whereRule: WhereRule;
  readonly format: Format;
  /** Of the connection's transaction, if it is in one. */
  readonly isolation: Isolation | undefined;
  /** If it is a query, its rows come in pages of at most so many. */
  readonly pageRows?: number | undefined;
}

/** Holds to a table's constraints what a transaction has staged for it, or all that it stores. */
export type ConstraintWork = { readonly tableId: number } & (
  | { readonly kind: 'staged'; readonly afterStep: number }
  | { readonly kind: 'stored'; readonly constraints: Constraints; readonly changedAfter: number | undefined }
);

export interface Task {
  readonly work: StatementWork | ConstraintWork;
  readonly view: CatalogView;
  readonly workers: number;
  readonly spillFolder: string;
}

export type Outcome =
  | { readonly kind: 'done'; readonly rendered: Rendered; readonly message?: string | undefined }
  /** What is left is for the main thread to do. */
  | {
      readonly kind: 'direct';
      readonly read: DirectRead;
      readonly heading: string;
      readonly lookup: Lookup | undefined;
    }
  | { readonly kind: 'script'; readonly spans: readonly Span[] }
  | { readonly kind: 'again' };

export interface Means {
  readonly rpc: Rpc;
  /** Called before the first request. */
  readonly intend: (intent: Intent) => void;
  readonly pace: Pace;
  readonly budget: Budget;
  readonly host: Host;
}

export async function runTask(
  { work, view, workers, spillFolder }: Task,
  data: CatalogData,
  means: Means,
): Promise<Outcome> {
  const { rpc, pace, budget, host } = means;
  const isSerializable = work.kind === 'statement' && work.isolation === 'serializable';
  const catalog = new Catalog(data, view);
  const runWith = (parameters: readonly Parameter[]): Run =>
    new Run({
      rpc,
      pace,
      budget,
      host,
      catalog,
      workers,
      spillFolder,
      isSerializable,
      prepare,
      parameters: parameters.map(({ value }) => value),
    });
  if (work.kind === 'statement') {
    const plan = async (text: string, parameters: readonly Parameter[]): Promise<Planned> => {
      const [key, run] = [planKeyOf(work, text, data, view, parameters), runWith(parameters)];
      const kept = keptPlan(key);
      const prepared = kept ?? (await prepareText({ ...work, text }, run, parameters));
      if (kept === undefined && !Array.isArray(prepared)) keepPlan(key, prepared);
      return { run, prepared, parameters, text };
    };
    const shared = work.parameters === undefined ? await planByShape(work.text, plan) : undefined;
    return runStatement(work, shared ?? (await plan(work.text, parametersOf(work.parameters))), means);
  }
  const definition = data.tables.find(({ id }) => id === work.tableId);
  assert(definition !== undefined, 'the catalog holds the table that was written');
  const [run, schema] = [runWith([]), schemaOf(definition)];
  if (work.kind === 'stored') await validateStored(run, schema, work.constraints, work.changedAfter);
  else await enforceOnStaged(run, schema, work.afterStep);
  return { kind: 'done', rendered: { text: new Uint8Array(), isJson: false } };
}

interface Planned {
  readonly run: Run;
  /** The statements, if the text turns out to be a script. */
  readonly prepared: Prepared | Span[];
  readonly parameters: readonly Parameter[];
  readonly text: string;
  /** Given if the parameters stand for these. */
  readonly literals?: readonly Token[] | undefined;
}

/** Whatever is wrong with the statement is left to be found in its own text, which the error must point into. */
async function planByShape(
  text: string,
  plan: (text: string, parameters: readonly Parameter[]) => Promise<Planned>,
): Promise<Planned | undefined> {
  try {
    const shape = shapeOf(text);
    const planned = shape && (await plan(shape.text, shape.parameters));
    if (planned === undefined || Array.isArray(planned.prepared)) return undefined;
    const { action } = planned.prepared;
    if (action.kind !== 'query' && (action.kind !== 'write' || action.missing !== undefined)) return undefined;
    checkValues(planned.run, (action.kind === 'query' ? action : action.write).query.plan);
    return { ...planned, literals: shape?.literals };
  } catch (error) {
    if (error instanceof ShardwellError && error.code !== 'cancelled') return undefined;
    throw error;
  }
}

async function runStatement(work: StatementWork, planned: Planned, means: Means): Promise<Outcome> {
  const { run, prepared, parameters } = planned;
  const { pace, budget } = means;
  if (Array.isArray(prepared)) {
    return prepared.length > 0
      ? { kind: 'script', spans: prepared }
      : { kind: 'done', rendered: await render(done('There is no statement to run'), work.format, budget, pace) };
  }
  const intent = intentOf(prepared);
  const mayBeSmall = planned.text.length <= MAX_SMALL_CHARACTERS && (await isSmall(prepared, run.catalog));
  means.intend(mayBeSmall ? Object.assign(intent, { smallText: planned.text }) : intent);
  try {
    const direct =
      intent.kind === 'read' && mayBeDirect(work) ? await directOutcomeOf(work, planned, prepared) : undefined;
    if (direct !== undefined) return direct;
    const result = await execute(run, prepared, {
      whereRule: work.whereRule,
      parameters,
    });
    if (result === 'again') return { kind: 'again' };
    const rendered =
      work.pageRows !== undefined &&
      prepared.action.kind === 'query' &&
      intent.kind === 'read' &&
      result.rows !== undefined
        ? renderInPages(run, result.rows, work.format, work.pageRows)
        : render(result, work.format, budget, pace);
    return { kind: 'done', rendered: await rendered, message: result.status?.message };
  } catch (error) {
    throw placed(error, prepared.start);
  }
}

/** A direct read counts as having read all that passes its filter, however soon a limit has stopped it. */
export function mayBeDirect({ format, pageRows, isolation, text }: StatementWork): boolean {
  const mayStopEarly = isolation === 'serializable' && /\b(limit|fetch)\b/i.test(text);
  return format.kind === 'json' && pageRows === undefined && !mayStopEarly;
}

async function directOutcomeOf(
  work: StatementWork,
  { run, literals = [] }: Planned,
  { action, explains }: Prepared,
): Promise<Outcome | undefined> {
  if (action.kind !== 'query' || explains !== undefined) return undefined;
  const read = await directReadOf(run, action.query);
  if (read === undefined) return undefined;
  const direct = { read, heading: headingOf(action.query.columns) };
  const lookup = work.marksBefore === undefined ? lookupOf(work, literals, action.query.plan, direct) : undefined;
  return { kind: 'direct', ...direct, lookup };
}

function planKeyOf(
  { marksBefore, whereRule }: StatementWork,
  text: string,
  { version }: CatalogData,
  { database, visible }: CatalogView,
  parameters: readonly Parameter[],
): string {
  const types = parameters.reduce((text, { type, isList }) => `${text}${isList ? 'list' : type.kind},`, '');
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
