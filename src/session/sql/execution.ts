/** One `sql` request. Each statement runs on a worker, within the snapshot or transaction that it asks for. */

import { assert, ShardwellError, toFailure, withDetails } from '../../base/errors.js';
import { DEFAULT_DATABASE } from '../../base/names.js';
import type { When } from '../../engine/history/past.js';
import type { AdvisoryCall } from '../../engine/locks/advisory-locks.js';
import { Locker } from '../../engine/locks/locker.js';
import type { Caller } from '../../engine/runtime.js';
import { Catalog } from '../../engine/tables/catalog.js';
import type { Tenant } from '../../engine/tenant.js';
import { atomically } from '../../engine/transactions/atomically.js';
import { conflict, isOutdated } from '../../engine/transactions/conflict.js';
import type { Statement } from '../../engine/transactions/statement.js';
import type { Transaction } from '../../engine/transactions/transaction.js';
import type { Handlers, Rendered, Requests } from '../../sql/rpc.js';
import type { Outcome, StatementWork, Task } from '../../sql/statement/task.js';
import { cancelled, type Step } from '../../sql/statement/task-runner.js';
import { lineAndColumn, placed, shifted } from '../../sql/text/errors.js';
import { is, tokensOf } from '../../sql/text/lexer.js';
import type { Span } from '../../sql/text/script.js';
import type { Context } from '../context.js';
import { inSchemaTransaction } from '../schema-changes.js';
import { checkSameTenant } from '../transactions.js';
import { type CatalogCopy, copyOf, taskOf, viewOf } from './catalog-copy.js';
import { commandHandlers } from './command-handlers.js';
import { type Direct, keepLookup, knownRead, type ReadDirectly } from './known-reads.js';
import { isKnownSmall, LocalTask, noteSmall } from './local-task.js';
import { writeAlone } from './lone-write.js';
import { RemoteTask, type StartedTask } from './remote-task.js';
import { handlersWithoutTenant, schemaHandlers } from './schema-handlers.js';
import { pinForSql, type SqlPast } from './sql-past.js';
import { permittedTable, readHandlers, statementHandlers } from './table-handlers.js';

/** A statement is bound anew whenever a definition has changed between its binding and its start. */
const MAX_BINDINGS = 32;
const AGAIN: Outcome = { kind: 'again' };

export type GivenSql = Pick<StatementWork, 'text' | 'parameters' | 'format'> & {
  readonly readDirectly: ReadDirectly;
  readonly listsCompleted?: boolean;
  readonly asOf?: When | undefined;
};

export interface Paging {
  readonly rows: number;
  /** Resolves when the next page is wanted. */
  readonly handOver: (page: Rendered) => Promise<void>;
}

/** A statement of a script that has run to its end. A query has no message. */
interface Completed {
  readonly line: number;
  readonly dir: string;
  readonly message: string | undefined;
}

export class SqlExecution {
  /** Only for a script, and if `list_completed` asks for it. */
  completed: Completed[] | undefined;
  #database: string | undefined;
  #running: StartedTask | undefined;
  #inner: SqlExecution | undefined;
  /** For a statement within another: the transaction of that. */
  #enclosing: Transaction | undefined;
  #past: SqlPast | undefined;
  /** The transaction in which it is changing the schema. */
  #changing: Transaction | undefined;
  #isCancelled = false;
  #isReading = false;
  /** Outside a transaction, for the advisory locks that last as long as the statement. */
  #locker: Locker | undefined;
  readonly #deadlineMs: number;

  constructor(
    private readonly context: Context,
    private readonly given: GivenSql,
    private readonly paging?: Paging,
  ) {
    this.#database = context.dir || undefined;
    this.#deadlineMs = context.engine.host.clock.elapsed() + context.timeoutMs;
  }

  get database(): string {
    const { transaction, sql } = this.context.client;
    return this.#database ?? transaction?.inEngine.tenant.name ?? sql.database ?? DEFAULT_DATABASE;
  }

  async run(): Promise<Rendered> {
    const { text } = this.given;
    let outcome = await this.#runStatement(text, undefined);
    if (outcome.kind === 'script') {
      if (this.paging !== undefined) {
        throw new ShardwellError('invalid_request', '"page_rows" is for one statement, and this is a script');
      }
      outcome = await this.#runScript(outcome.spans);
    }
    assert(outcome.kind === 'done', "a script's part is one statement");
    return outcome.rendered;
  }

  /** Resolves to the outcome of the last statement. */
  async #runScript(spans: readonly Span[]): Promise<Outcome> {
    const { text, listsCompleted } = this.given;
    this.completed = listsCompleted ? [] : undefined;
    let [outcome, line, lastStart] = [AGAIN, 1, 0];
    for (const { start, end, marksBefore } of spans) {
      const dir = this.database;
      outcome = await this.#runStatement(text.slice(start, end), marksBefore).catch((error) =>
        Promise.reject(shifted(error, start)),
      );
      if (this.completed === undefined) continue;
      line += lineAndColumn(text.slice(lastStart, start), start - lastStart).line - 1;
      lastStart = start;
      this.completed.push({ line, dir, message: outcome.kind === 'done' ? outcome.message : undefined });
    }
    return outcome;
  }

  /** A commit that has begun goes on to its end. */
  cancel(): void {
    this.#isCancelled = true;
    this.#inner?.cancel();
    this.#changing?.interrupt(cancelled());
    this.#running?.stop();
    this.context.session.cancelWaits(cancelled());
  }

  /** For a client that has gone. Its writes go on, as those of any mode do. */
  abandon(): void {
    if (this.#isReading) this.cancel();
  }

  /** What is left of the request's time; 0 is no limit. */
  get #timeoutMs(): number {
    const { timeoutMs, engine } = this.context;
    const leftMs = this.#deadlineMs - engine.host.clock.elapsed();
    if (timeoutMs > 0 && leftMs <= 0) throw new ShardwellError('query_timeout', 'query_timeout');
    return timeoutMs && leftMs;
  }

  get #transaction(): Transaction | undefined {
    return this.#enclosing ?? this.context.client.transaction?.inEngine;
  }

  get #reader(): Caller {
    return {
      session: this.context.session,
      timeoutMs: this.#timeoutMs,
      transaction: this.#transaction,
      view: this.#past?.view,
    };
  }

  #catalogOf(tenant: Tenant | undefined): Catalog | undefined {
    return tenant && (this.#past ?? this.#transaction ?? tenant).catalog;
  }

  /** Only a caller with some right in the database counts against its limits. */
  async #runStatement(text: string, marksBefore: number | undefined): Promise<Outcome> {
    const { context, database } = this;
    const { access, client, services } = context;
    checkSameTenant(client, database);
    const failure = client.transaction?.failure;
    if (failure !== undefined && !mayEndFailure(text)) throw placed(failure, 0);
    const { clock } = services.activity;
    const startMs = clock.elapsed();
    const isReachable = access.hasTenant(database) && access.allows(context, 'r', { dir: database, anyPart: true });
    const traffic = isReachable ? services.activity.trafficOf(database) : undefined;
    traffic?.admit(text.length, true);
    if (isReachable) context.engine.tenant(database).allowance.admitRequest();
    const work: StatementWork = {
      kind: 'statement',
      text,
      parameters: this.given.parameters,
      format: this.given.format,
      marksBefore,
      whereRule: client.sql.whereRule,
      isolation: this.#transaction?.isolation,
      pageRows: this.paging?.rows,
    };
    let shown = text;
    traffic?.count(1, true);
    try {
      const { asOf } = this.given;
      if (asOf !== undefined && isReachable)
        this.#past = await pinForSql(context, context.engine.tenant(database), asOf);
      for (let binding = 0; binding < MAX_BINDINGS; binding++) {
        const outcome = await this.#bindAndRun(work, database).catch(againIfOutdated);
        if (outcome.kind !== 'again') return outcome;
      }
      throw conflict('the schema kept changing');
    } catch (error) {
      // In what does not parse, nothing tells a name from a value, or from a password.
      if (toFailure(error).code === 'syntax_error') shown = '';
      throw error;
    } finally {
      traffic?.count(-1, true);
      this.#locker?.releaseAll();
      this.#past?.release();
      this.#past = undefined;
      this.#running?.stop();
      const durationMs = clock.elapsed() - startMs;
      if (durationMs >= (context.slowestSql?.durationMs ?? 0))
        context.slowestSql = { dir: database, text: shown, durationMs };
    }
  }

  async #bindAndRun(work: StatementWork, dir: string): Promise<Outcome> {
    const { context } = this;
    const tenant =
      context.access.hasTenant(dir) && context.access.allows(context, 'r', { dir, anyPart: true })
        ? context.engine.tenant(dir)
        : undefined;
    const catalog = copyOf(tenant, this.#catalogOf(tenant));
    const view = viewOf(context, dir, catalog);
    const task = taskOf(context, work, this.#past ? { ...view, lacks: this.#past.lacks } : view);
    const known = knownRead(catalog, task.view, work);
    if (known !== undefined) return this.#readDirectly(catalog, known);
    const { running, step } = await this.#start(task, catalog);
    const { intent } = step;
    this.#isReading = intent.kind === 'read';
    if (this.given.asOf !== undefined && !this.#isReading && step.kind === 'requests') {
      throw new ShardwellError('invalid_request', '"as_of" is for queries and SHOW TABLES');
    }
    if (intent.kind === 'write' || intent.kind === 'lock') {
      assert(tenant !== undefined, 'a table has a tenant');
      const table = permittedTable(context, catalog, intent.tableId, 'rw');
      const isLone = intent.kind === 'write' && intent.smallText !== undefined && this.#transaction === undefined;
      if (!isLone || catalog.source.isConstrained(table))
        return this.#write(tenant, task, catalog, [{ running, step }]);
      const outcome = await writeAlone(context, catalog, table, this.#reader, (answers) =>
        running.finish(step, answers),
      );
      return outcome ?? this.#write(tenant, task, catalog, []);
    }
    if (step.kind !== 'requests' && step.kind !== 'direct') return step;
    if ((this.#catalogOf(tenant) ?? Catalog.EMPTY) !== catalog.source) return AGAIN;
    if (intent.kind === 'schema') return this.#changeSchema(tenant, task, catalog, [{ running, step }]);
    if (step.kind === 'direct') {
      keepLookup(catalog, task.view, step.lookup);
      return this.#readDirectly(catalog, step);
    }
    const paging = this.paging && { page: this.paging.handOver };
    if (intent.kind === 'read' && tenant !== undefined) {
      return tenant.atOneCommit(this.#reader, (caller) =>
        running.finish(step, { ...readHandlers(context, catalog, caller), ...paging, advisory: this.#advisory }),
      );
    }
    if (!this.#isReading) this.#running = undefined;
    const onUse = (database: string): void => {
      this.#database = database;
    };
    return running
      .finish(step, { ...commandHandlers(context, dir, onUse), ...paging, advisory: this.#advisory })
      .finally(() => running.stop());
  }

  readonly #advisory = (asked: AdvisoryCall): Promise<boolean> => {
    const { context, database: dir } = this;
    const { engine, services, timeoutMs } = context;
    context.access.require(context, 'r', { dir, anyPart: true });
    if (this.#isCancelled) throw cancelled();
    this.#locker ??= new Locker(context.session, engine.host.clock);
    const holder = this.#transaction ?? { locker: this.#locker, step: 0 };
    const deadlineMs = timeoutMs > 0 ? this.#deadlineMs : Number.POSITIVE_INFINITY;
    return services.advisoryLocks.call(dir, asked, holder, deadlineMs);
  };

  async #readDirectly(catalog: CatalogCopy, direct: Direct): Promise<Outcome> {
    const table = permittedTable(this.context, catalog, direct.read.tableId, 'r');
    const rendered = await this.given.readDirectly(this.context, this.#reader, table, direct);
    if (this.#isCancelled) throw cancelled();
    return { kind: 'done', rendered };
  }

  async #runInner(text: string, transaction: Transaction): Promise<number> {
    if (this.#isCancelled) throw cancelled();
    this.#inner = new SqlExecution(this.context, {
      text,
      parameters: undefined,
      format: { kind: 'json' },
      readDirectly: this.given.readDirectly,
    });
    this.#inner.#database = transaction.tenant.name;
    this.#inner.#enclosing = transaction;
    try {
      return JSON.parse(`${Buffer.from((await this.#inner.run()).text)}}`).count;
    } catch (error) {
      // A place in that text is none in the request's.
      throw error instanceof ShardwellError ? withDetails(error, { offset: undefined }) : error;
    }
  }

  async #start(task: Task, catalog: CatalogCopy): Promise<{ running: StartedTask; step: Step }> {
    if (this.#isCancelled) throw cancelled();
    this.#running?.stop();
    if (task.work.kind === 'statement' && isKnownSmall(catalog, task.work)) {
      const running = new LocalTask(this.context, task, catalog);
      this.#running = running;
      const step = await running.start(this.#timeoutMs);
      if (step !== undefined) return { running, step };
    }
    const running = new RemoteTask(this.context, task, catalog);
    this.#running = running;
    const step = await running.start(this.#timeoutMs);
    noteSmall(catalog, step.intent);
    return { running, step };
  }

  /** Outside a transaction, a statement that loses to another write runs again from its start. */
  async #write(
    tenant: Tenant,
    task: Task,
    catalog: CatalogCopy,
    unused: { running: StartedTask; step: Step }[],
  ): Promise<Outcome> {
    const { context } = this;
    const runTask = async (statement: Statement): Promise<Outcome> => {
      const { running, step } = unused.pop() ?? (await this.#start(task, catalog));
      return running.finish(step, { ...statementHandlers(context, catalog, statement), advisory: this.#advisory });
    };
    const runIn = async (transaction: Transaction): Promise<Outcome> =>
      transaction.catalog === catalog.source ? transaction.statement(this.#timeoutMs, runTask) : AGAIN;
    const open = this.#transaction;
    return open === undefined ? (await atomically(tenant, this.#reader, runIn)).result : runIn(open);
  }

  async #changeSchema(
    tenant: Tenant | undefined,
    task: Task,
    catalog: CatalogCopy,
    unused: { running: StartedTask; step: Step }[],
  ): Promise<Outcome> {
    const { context } = this;
    const runTask = async (answers: Partial<Handlers<Requests>>): Promise<Outcome> => {
      const { running, step } = unused.pop() ?? (await this.#start(task, catalog));
      return running.finish(step, { ...answers, advisory: this.#advisory });
    };
    if (tenant === undefined) return runTask(handlersWithoutTenant(context, task.view.database));
    let attempts = 0;
    const runIn = async (transaction: Transaction): Promise<Outcome> => {
      if (attempts++ > 0 && transaction.catalog !== catalog.source) return AGAIN;
      const statement = (text: string): Promise<number> => this.#runInner(text, transaction);
      this.#changing = transaction;
      return runTask({ ...schemaHandlers(context, catalog, transaction), statement }).finally(() => {
        this.#changing = undefined;
      });
    };
    return (await inSchemaTransaction(context, tenant, runIn)).result;
  }
}

function againIfOutdated(error: unknown): Outcome {
  if (isOutdated(error)) return AGAIN;
  throw error;
}

function mayEndFailure(text: string): boolean {
  for (const token of tokensOf(text)) if (!is(token, ';')) return is(token, 'ROLLBACK', 'ABORT', 'COMMIT', 'END');
  return true;
}
