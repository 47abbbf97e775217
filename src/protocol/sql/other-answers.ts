/** Answers the statements that concern no table: those on databases, users, history and the session. */

import type { Answerers, OtherQuestions } from '../../sql/questions.js';
import { ByteWriter } from '../../values/bytes.js';
import { ShardwellError } from '../../values/errors.js';
import { audited } from '../audit.js';
import type { Call, Client } from '../call.js';
import { notInTransaction } from '../checks.js';
import { errorCodeOf, writeReply } from '../reply.js';
import { RequestSplitter } from '../request.js';
import { createTenant, dropTenant } from '../tenants.js';
import { begin, commit, openOf, rollBack } from '../transactions.js';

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

async function send(call: Call, parameters: Record<string, unknown>): Promise<string> {
  const bytes = Buffer.from(
    JSON.stringify({ ...parameters, auth: call.token, timeout_ms: call.timeoutMs || undefined }),
  );
  const request = new RequestSplitter().split(bytes, 0, bytes.length);
  const { dispatcher } = call;
  const reply = await dispatcher.dispatch(request, dispatcher.modeOf(request), nestedClient(call.client));
  const out = new ByteWriter();
  writeReply(out, reply);
  const [text, code] = [out.view().toString(), errorCodeOf(reply)];
  if (code === undefined) return text;
  const { error, hint } = JSON.parse(text);
  throw new ShardwellError(code, error, hint);
}

export function otherAnswers(call: Call, dir: string, onUse: (database: string) => void): Answerers<OtherQuestions> {
  const { access, client } = call;
  const manage = <Result>(mode: string, database: string, work: () => Promise<Result>): Promise<Result> =>
    audited(call, mode, { dir: database }, async () => {
      if (!access.allows(call, 'rwx', {})) {
        const refusal = access.refusal(call, 'rwx', {});
        throw mode === 'create-database' ? new ShardwellError('unauthorized', 'unauthorized', refusal.hint) : refusal;
      }
      if (client.transaction !== undefined) throw notInTransaction(mode);
      return work();
    });
  return {
    request: (parameters) => send(call, parameters),
    async begin(isolation) {
      access.require(call, 'r', { dir, anyPart: true });
      begin(call, dir, isolation);
    },
    commit: async () => commit(call),
    rollBack: (savepoint) => rollBack(call, savepoint),
    save: async (savepoint) => openOf(call).save(savepoint),
    release: async (savepoint) => openOf(call).release(savepoint),
    databases: async () =>
      access.listTenants().filter((name) => access.allows(call, 'r', { dir: name, anyPart: true })),
    createDatabase: (database) => manage('create-database', database, () => createTenant(call, database)),
    async dropDatabase(database) {
      await manage('drop-database', database, () => dropTenant(call, database));
      if (client.sql.database === database) client.sql.database = undefined;
    },
    async lockTimeout(given) {
      const locker = client.transaction?.inEngine.locker;
      if (given?.isLocal) openOf(call).inEngine.locker.lockTimeoutMs = given.timeoutMs;
      else if (given !== undefined) {
        client.session.lockTimeoutMs = given.timeoutMs;
        if (locker !== undefined) locker.lockTimeoutMs = undefined;
      }
      return locker?.lockTimeoutMs ?? client.session.lockTimeoutMs;
    },
    async session({ database, whereRule }) {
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
