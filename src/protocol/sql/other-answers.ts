/** Answers the statements that are no reads or writes. Each change passes the dispatcher, as a request would. */

import { inCopyTurn } from '../../engine/backup.js';
import {
  checkFieldUnreferenced,
  checkFieldUnused,
  checkIndexesSuffice,
  checkUnreferenced,
  checkWidenable,
} from '../../engine/references.js';
import type { Table } from '../../engine/table.js';
import type { Tenant } from '../../engine/tenant.js';
import { rename, rewrite } from '../../engine/upkeep.js';
import type { Answerers, OtherQuestions } from '../../sql/questions.js';
import { counterNameOf } from '../../sql/schema/columns.js';
import { convertRows } from '../../sql/schema/convert-rows.js';
import { currentFieldsOf, isWidening } from '../../values/alterations.js';
import { ByteWriter } from '../../values/bytes.js';
import { ShardwellError } from '../../values/errors.js';
import { fieldsOf, type Operand, sameOperand, type TableDefinition } from '../../values/table.js';
import type { Call, Client, Mode } from '../call.js';
import { MANAGING } from '../modes/access.js';
import { defineIndexes, whenBuilt } from '../modes/indexes.js';
import { createDefined } from '../modes/objects.js';
import { openOf } from '../modes/transactions.js';
import { errorCodeOf, writeReply } from '../reply.js';
import { RequestSplitter } from '../request.js';
import { createTenant, dropTenant } from '../tenants.js';

/** The statement keeps its connection's later requests waiting, so those that it makes need not. */
function nestedClient(client: Client): Client {
  const ignore = (): void => {};
  return {
    peer: client.peer,
    session: client.session,
    sql: client.sql,
    get transaction() {
      return client.transaction;
    },
    set transaction(transaction) {
      client.transaction = transaction;
    },
    get isIdle() {
      return client.isIdle;
    },
    get isClosed() {
      return client.isClosed;
    },
    onClosed: undefined,
    hold: ignore,
    release: ignore,
    expect: ignore,
  };
}

async function send(call: Call, parameters: Record<string, unknown>, mode?: Mode): Promise<string> {
  const bytes = Buffer.from(
    JSON.stringify({ ...parameters, auth: call.token, timeout_ms: call.timeoutMs || undefined }),
  );
  const request = new RequestSplitter().split(bytes, 0, bytes.length);
  const { dispatcher } = call;
  const reply = await dispatcher.dispatch(request, mode ?? dispatcher.modeOf(request), nestedClient(call.client));
  const out = new ByteWriter();
  writeReply(out, reply);
  const [text, code] = [out.view().toString(), errorCodeOf(reply)];
  if (code === undefined) return text;
  const { error, hint } = JSON.parse(text);
  throw new ShardwellError(code, error, hint);
}

type InnerMode = Pick<Mode, 'name' | 'permission' | 'scope' | 'isStatement'>;

/** Runs a change as a mode that no client can name. */
async function asMode<Result>(
  outer: Call,
  target: { dir: string; object?: string },
  mode: InnerMode,
  change: (call: Call) => Promise<Result>,
): Promise<Result> {
  const results: Result[] = [];
  const run = async (call: Call): Promise<string> => {
    results.push(await change(call));
    return '';
  };
  await send(outer, target, { ...mode, turn: 'alone', parameters: [], run });
  return results[0];
}

const CREATING = { name: 'create-object', permission: 'create', scope: 'tenant' } as const;
const ALTERING = { name: 'alter-table', permission: 'rwx', scope: 'object' } as const;

export function otherAnswers(
  call: Call,
  dir: string,
  onUse: (database: string) => void,
): Omit<Answerers<OtherQuestions>, 'statement'> {
  const { access, client } = call;
  const checkAllowed = (permission: 'r' | 'rwx', object: string): void => {
    access.require(call, permission, { dir, object });
  };
  const create = (definition: TableDefinition, mode: InnerMode): Promise<boolean> =>
    asMode(call, { dir, object: definition.name }, mode, (own) => createDefined(own, definition));
  return {
    request: (parameters) => send(call, parameters),
    databases: async () =>
      access.listTenants().filter((name) => access.allows(call, 'r', { dir: name, anyPart: true })),
    definition: (object) =>
      asMode(
        call,
        { dir, object },
        { ...ALTERING, name: 'describe-object', permission: 'r' },
        async ({ table }) => table.definition,
      ),
    async mayAlter(objects) {
      for (const object of objects) checkAllowed('rwx', object);
    },
    create: (definition) => create(definition, CREATING),
    createForInsert: (definition) => create(definition, { ...CREATING, isStatement: true }),
    truncate: ({ object, keepsSequences }) =>
      asMode(call, { dir, object }, { ...ALTERING, name: 'truncate' }, (own) => truncate(own, keepsSequences)),
    redefine: ({ before, after }) =>
      asMode(call, { dir, object: before.name }, ALTERING, (own) => redefine(own, before, after)),
    rewrite: (change) =>
      asMode(call, { dir, object: change.before.name }, ALTERING, (own) => rewriteTable(own, change)),
    rename: ({ object, name }) =>
      asMode(call, { dir, object }, { ...ALTERING, scope: 'tenant' }, (own) =>
        inCopyTurn(own.tenant, () => renameObject(own, name)),
      ),
    createDatabase: (database) =>
      asMode(call, { dir: database }, { ...MANAGING, name: 'create-database' }, createTenant),
    dropDatabase: (database) =>
      asMode(call, { dir: database }, { name: 'drop-database', permission: 'rwx', scope: 'server' }, dropDatabase),
    async lockTimeout(given) {
      const locker = client.transaction?.inEngine.locker;
      if (given?.isLocal) openOf(call).inEngine.locker.lockTimeoutMs = given.timeoutMs;
      else if (given !== undefined) {
        client.session.lockTimeoutMs = given.timeoutMs;
        if (locker !== undefined) locker.lockTimeoutMs = undefined;
      }
      return locker?.lockTimeoutMs ?? client.session.lockTimeoutMs;
    },
    async session({ database, whereRule, release }) {
      if (release !== undefined) openOf(call).release(release);
      if (whereRule !== undefined) client.sql.whereRule = whereRule;
      if (database === undefined) return;
      if (client.transaction !== undefined && database !== dir) {
        throw new ShardwellError(
          'in_transaction',
          `The connection's transaction is in [${dir}]`,
          'COMMIT or ROLLBACK first.',
        );
      }
      client.sql.database = database;
      onUse(database);
    },
  };
}

async function redefine(call: Call, before: TableDefinition, after: TableDefinition): Promise<void> {
  const { tenant } = call;
  const altered = await call.altering(async (table) => {
    checkAlteration(tenant, table, before, after);
    if (after.indexes.length > before.indexes.length) tenant.allowance.checkRoom(1);
    await defineIndexes(tenant, table, after);
    return table;
  });
  await whenBuilt(tenant, altered);
}

async function rewriteTable(
  call: Call,
  { before, after, conversions, makesKeys }: OtherQuestions['rewrite'][0],
): Promise<void> {
  const { tenant, engine, dir: database } = call;
  await call.altering(async (table) => {
    for (const { id } of conversions) checkFieldUnreferenced(tenant, table, id, 'be converted', after);
    checkAlteration(tenant, table, before, after);
    restartCounters(table, after);
    const wasUnique = (operand: Operand): boolean =>
      !makesKeys &&
      before.indexes.some((index) => index.unique && sameOperand(index.operand, operand)) &&
      !conversions.some(({ id }) => fieldsOf(operand).includes(id));
    await rewrite(tenant, table, {
      definition: after,
      makesKeys,
      uniques: after.indexes
        .filter(({ unique, operand }) => unique && !wasUnique(operand))
        .map(({ operand }) => operand),
      convert: (piece) =>
        engine.runJob(
          convertRows,
          { ...piece, database, conversions },
          Number.POSITIVE_INFINITY,
          database,
          call.timeoutMs,
        ),
    });
  });
  await whenBuilt(tenant, call.table);
}

/** A dropped column, or a statement that has failed, may have left the counter that a new column is to have. */
function restartCounters(table: Table, after: TableDefinition): void {
  const inUse = [table.definition.autoKey, ...table.schema.fields.map(({ fill }) => fill)];
  for (const { id, fill } of currentFieldsOf(after)) {
    const name = counterNameOf(id);
    const isIt = (other: typeof fill): boolean => other?.kind === 'sequence' && other.name === name;
    if (isIt(fill) && !inUse.some(isIt) && table.sequences.has(name)) table.setSequences(new Map([[name, 0]]));
  }
}

/** What only the main thread can know: that nothing has changed, or come to depend on a column, meanwhile. */
function checkAlteration(tenant: Tenant, table: Table, before: TableDefinition, after: TableDefinition): void {
  if (JSON.stringify(table.definition) !== JSON.stringify(before)) {
    throw new ShardwellError('transaction_conflict', `[${before.name}] was altered by another request meanwhile`);
  }
  const kept = new Map(currentFieldsOf(after).map((field) => [field.id, field]));
  for (const field of table.schema.fields) {
    const changed = kept.get(field.id);
    if (changed === undefined) checkFieldUnused(tenant, table, field.id, 'be removed', after);
    else if (!isWidening(changed, field)) checkWidenable(tenant, table, changed, after);
  }
  checkIndexesSuffice(tenant, table, after.indexes);
}

function truncate(call: Call, keepsSequences: boolean): Promise<void> {
  const { tenant, object } = call;
  return call.altering(async (table) => {
    checkUnreferenced(tenant, object, 'be truncated', [object]);
    const definition = tenant.successorOf(table.definition);
    const sequences = [...(keepsSequences ? table.sequences : [])].map(
      ([name, value]) => ({ kind: 'sequence', tableId: definition.id, name, value }) as const,
    );
    await tenant.change({ kind: 'define', definition }, ...sequences);
  });
}

/** Tokens and stored files belong to a name. */
function renameObject(call: Call, name: string): Promise<void> {
  const { dir, object, tenant, access } = call;
  const { files } = call.services;
  return files.inTurn(call, () =>
    call.altering(async (table) => {
      const hasTokens = access.tokens.list().some((grant) => grant.dir === dir && grant.object === object);
      if (hasTokens || call.engine.host.disk.exists(files.folderOf(call))) {
        throw new ShardwellError(
          'object_in_use',
          `[${object}] cannot be renamed: it has tokens or stored files of its own`,
        );
      }
      await files.clearDropped({ dir, object: name });
      await rename(tenant, table, name);
    }),
  );
}

async function dropDatabase(call: Call): Promise<void> {
  await dropTenant(call);
  if (call.client.sql.database === call.dir) call.client.sql.database = undefined;
}
