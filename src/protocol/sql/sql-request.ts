/** One `sql` request. Each statement runs on a worker, within the snapshot or transaction that it asks for. */

import { atomically } from '../../engine/atomically.js';
import { Catalog } from '../../engine/catalog.js';
import { conflict, isOutdated } from '../../engine/conflict.js';
import type { AdvisoryCall } from '../../engine/locks/advisory-locks.js';
import { Locker } from '../../engine/locks/locker.js';
import type { When } from '../../engine/past.js';
import type { Caller } from '../../engine/runtime.js';
import type { Statement } from '../../engine/statement.js';
import type { Tenant } from '../../engine/tenant.js';
import type { Transaction } from '../../engine/transaction.js';
import type { Answerers, Questions, Rendered } from '../../sql/questions.js';
import { cancelled, type Step } from '../../sql/statement/dialogue.js';
import type { Outcome, StatementWork, Task } from '../../sql/statement/task.js';
import { lineAndColumn, placed, shifted } from '../../sql/text/errors.js';
import { is, tokensOf } from '../../sql/text/lexer.js';
import type { Span } from '../../sql/text/script.js';
import { assert, ShardwellError, toFailure, withDetails } from '../../values/errors.js';
import { DEFAULT_DATABASE } from '../../values/names.js';
import type { Context } from '../context.js';
import { inSchemaTransaction } from '../schema-changes.js';
import { checkSameTenant } from '../transactions.js';
import { type CatalogCopy, copyOf, taskOf, viewOf } from './catalog-copy.js';
import { Exchange, type Exchanging } from './exchange.js';
import { type Direct, keepLookup, knownRead, type ReadDirectly } from './known-reads.js';
import { isKnownSmall, LocalExchange, noteSmall } from './local-exchange.js';
import { writeAlone } from './lone-write.js';
import { otherAnswers } from './other-answers.js';
import { answersWithoutTenant, schemaAnswers } from './schema-answers.js';
import { pinForSql, type SqlPast } from './sql-past.js';
import { permittedTable, readAnswers, statementAnswers } from './table-answers.js';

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

export class SqlRequest {
  /** Only for a script, and if `list_completed` asks for it. */
  completed: Completed[] | undefined;
  #database: string | undefined;
  #exchange: Exchanging | undefined;
  #inner: SqlRequest | undefined;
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
    private readonly call: Context,
    private readonly given: GivenSql,
    private readonly paging?: Paging,
  ) {
    this.#database = call.dir || undefined;
    this.#deadlineMs = call.engine.host.clock.elapsed() + call.timeoutMs;
  }

  get database(): string {
    const { transaction, sql } = this.call.client;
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
    this.#exchange?.stop();
    this.call.session.cancelWaits(cancelled());
  }

  /** For a client that has gone. Its writes go on, as those of any mode do. */
  abandon(): void {
    if (this.#isReading) this.cancel();
  }

  /** What is left of the request's time; 0 is no limit. */
  get #timeoutMs(): number {
    const { timeoutMs, engine } = this.call;
    const leftMs = this.#deadlineMs - engine.host.clock.elapsed();
    if (timeoutMs > 0 && leftMs <= 0) throw new ShardwellError('query_timeout', 'query_timeout');
    return timeoutMs && leftMs;
  }

  get #transaction(): Transaction | undefined {
    return this.#enclosing ?? this.call.client.transaction?.inEngine;
  }

  get #reader(): Caller {
    return {
      session: this.call.session,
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
    const { call, database } = this;
    const { access, client, services } = call;
    checkSameTenant(client, database);
    const failure = client.transaction?.failure;
    if (failure !== undefined && !mayEndFailure(text)) throw placed(failure, 0);
    const { clock } = services.activity;
    const startMs = clock.elapsed();
    const isReachable = access.hasTenant(database) && access.allows(call, 'r', { dir: database, anyPart: true });
    const traffic = isReachable ? services.activity.trafficOf(database) : undefined;
    traffic?.admit(text.length, true);
    if (isReachable) call.engine.tenant(database).allowance.admitRequest();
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
      if (asOf !== undefined && isReachable) this.#past = await pinForSql(call, call.engine.tenant(database), asOf);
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
      this.#exchange?.stop();
      const durationMs = clock.elapsed() - startMs;
      if (durationMs >= (call.slowestSql?.durationMs ?? 0))
        call.slowestSql = { dir: database, text: shown, durationMs };
    }
  }

  async #bindAndRun(work: StatementWork, dir: string): Promise<Outcome> {
    const { call } = this;
    const tenant =
      call.access.hasTenant(dir) && call.access.allows(call, 'r', { dir, anyPart: true })
        ? call.engine.tenant(dir)
        : undefined;
    const catalog = copyOf(tenant, this.#catalogOf(tenant));
    const view = viewOf(call, dir, catalog);
    const task = taskOf(call, work, this.#past ? { ...view, lacks: this.#past.lacks } : view);
    const known = knownRead(catalog, task.view, work);
    if (known !== undefined) return this.#readDirectly(catalog, known);
    const { exchange, step } = await this.#start(task, catalog);
    const { intent } = step;
    this.#isReading = intent.kind === 'read';
    if (this.given.asOf !== undefined && !this.#isReading && step.kind === 'ask') {
      throw new ShardwellError('invalid_request', '"as_of" is for statements that only read');
    }
    if (intent.kind === 'write' || intent.kind === 'lock') {
      assert(tenant !== undefined, 'a table has a tenant');
      const table = permittedTable(call, catalog, intent.tableId, 'rw');
      const isLone = intent.kind === 'write' && intent.smallText !== undefined && this.#transaction === undefined;
      if (!isLone || catalog.source.isConstrained(table))
        return this.#write(tenant, task, catalog, [{ exchange, step }]);
      const outcome = await writeAlone(call, catalog, table, this.#reader, (answers) => exchange.finish(step, answers));
      return outcome ?? this.#write(tenant, task, catalog, []);
    }
    if (step.kind !== 'ask' && step.kind !== 'direct') return step;
    if ((this.#catalogOf(tenant) ?? Catalog.EMPTY) !== catalog.source) return AGAIN;
    if (intent.kind === 'schema') return this.#changeSchema(tenant, task, catalog, [{ exchange, step }]);
    if (step.kind === 'direct') {
      keepLookup(catalog, task.view, step.lookup);
      return this.#readDirectly(catalog, step);
    }
    const paging = this.paging && { page: this.paging.handOver };
    if (intent.kind === 'read' && tenant !== undefined) {
      return tenant.atOneCommit(this.#reader, (caller) =>
        exchange.finish(step, { ...readAnswers(call, catalog, caller), ...paging, advisory: this.#advisory }),
      );
    }
    if (!this.#isReading) this.#exchange = undefined;
    const onUse = (database: string): void => {
      this.#database = database;
    };
    return exchange
      .finish(step, { ...otherAnswers(call, dir, onUse), ...paging, advisory: this.#advisory })
      .finally(() => exchange.stop());
  }

  readonly #advisory = (asked: AdvisoryCall): Promise<boolean> => {
    const { call, database: dir } = this;
    const { engine, services, timeoutMs } = call;
    call.access.require(call, 'r', { dir, anyPart: true });
    if (this.#isCancelled) throw cancelled();
    this.#locker ??= new Locker(call.session, engine.host.clock);
    const holder = this.#transaction ?? { locker: this.#locker, step: 0 };
    const deadlineMs = timeoutMs > 0 ? this.#deadlineMs : Number.POSITIVE_INFINITY;
    return services.advisoryLocks.call(dir, asked, holder, deadlineMs);
  };

  async #readDirectly(catalog: CatalogCopy, direct: Direct): Promise<Outcome> {
    const table = permittedTable(this.call, catalog, direct.read.tableId, 'r');
    const rendered = await this.given.readDirectly(this.call, this.#reader, table, direct);
    if (this.#isCancelled) throw cancelled();
    return { kind: 'done', rendered };
  }

  async #runInner(text: string, transaction: Transaction): Promise<number> {
    if (this.#isCancelled) throw cancelled();
    this.#inner = new SqlRequest(this.call, {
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

  async #start(task: Task, catalog: CatalogCopy): Promise<{ exchange: Exchanging; step: Step }> {
    if (this.#isCancelled) throw cancelled();
    this.#exchange?.stop();
    if (task.work.kind === 'statement' && isKnownSmall(catalog, task.work)) {
      const exchange = new LocalExchange(this.call, task, catalog);
      this.#exchange = exchange;
      const step = await exchange.start(this.#timeoutMs);
      if (step !== undefined) return { exchange, step };
    }
    const exchange = new Exchange(this.call, task, catalog);
    this.#exchange = exchange;
    const step = await exchange.start(this.#timeoutMs);
    noteSmall(catalog, step.intent);
    return { exchange, step };
  }

  /** Outside a transaction, a statement that loses to another write runs again from its start. */
  async #write(
    tenant: Tenant,
    task: Task,
    catalog: CatalogCopy,
    unused: { exchange: Exchanging; step: Step }[],
  ): Promise<Outcome> {
    const { call } = this;
    const converse = async (statement: Statement): Promise<Outcome> => {
      const { exchange, step } = unused.pop() ?? (await this.#start(task, catalog));
      return exchange.finish(step, { ...statementAnswers(call, catalog, statement), advisory: this.#advisory });
    };
    const runIn = async (transaction: Transaction): Promise<Outcome> =>
      transaction.catalog === catalog.source ? transaction.statement(this.#timeoutMs, converse) : AGAIN;
    const open = this.#transaction;
    return open === undefined ? (await atomically(tenant, this.#reader, runIn)).result : runIn(open);
  }

  async #changeSchema(
    tenant: Tenant | undefined,
    task: Task,
    catalog: CatalogCopy,
    unused: { exchange: Exchanging; step: Step }[],
  ): Promise<Outcome> {
    const { call } = this;
    const converse = async (answers: Partial<Answerers<Questions>>): Promise<Outcome> => {
      const { exchange, step } = unused.pop() ?? (await this.#start(task, catalog));
      return exchange.finish(step, { ...answers, advisory: this.#advisory });
    };
    if (tenant === undefined) return converse(answersWithoutTenant(call, task.view.database));
    let attempts = 0;
    const runIn = async (transaction: Transaction): Promise<Outcome> => {
      if (attempts++ > 0 && transaction.catalog !== catalog.source) return AGAIN;
      const statement = (text: string): Promise<number> => this.#runInner(text, transaction);
      this.#changing = transaction;
      return converse({ ...schemaAnswers(call, catalog, transaction), statement }).finally(() => {
        this.#changing = undefined;
      });
    };
    return (await inSchemaTransaction(call, tenant, runIn)).result;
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
