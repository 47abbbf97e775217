/** Answers the statements that concern no table: those on databases, users, history and the session. */

import type { Answerers, OtherQuestions } from '../../sql/questions.js';
import { ShardwellError } from '../../values/errors.js';
import { audited } from '../audit.js';
import type { Context } from '../context.js';
import { rowLimitOf } from '../context.js';
import { readDifferences, readHistory, revertTo, verifyChain, whenOf } from '../history.js';
import { createTenant, dropTenant } from '../tenants.js';
import { begin, commit, notInTransaction, openOf, rollBack } from '../transactions.js';
import { grantRole, heldRoleOf, listUsers, removeUser, revokeRole, storePassword } from '../users.js';

export function otherAnswers(call: Context, dir: string, onUse: (database: string) => void): Answerers<OtherQuestions> {
  const { access, client } = call;
  const requireOperator = (): void => {
    if (!call.isOperator)
      throw new ShardwellError('unauthorized', 'unauthorized', access.refusal(call, 'rwx', {}).hint);
  };
  /** `mode` is the name that the audit log has for it. */
  const administer = <Result>(
    mode: string,
    details: Parameters<typeof audited>[2],
    work: () => Promise<Result>,
    authorize = requireOperator,
  ): Promise<Result> =>
    audited(call, mode, details, async () => {
      authorize();
      if (client.transaction !== undefined) throw notInTransaction(mode);
      return work();
    });
  const readerOf = (object: string | undefined): Context => {
    access.require(call, 'r', { dir, object });
    return call.at(dir, object);
  };
  return {
    async users() {
      requireOperator();
      return listUsers(call);
    },
    storePassword: ({ user, password, isNew }) =>
      administer(isNew ? 'add-user' : 'set-password', { user }, () => storePassword(call, user, password, isNew)),
    removeUser: (user) => administer('remove-user', { user }, () => removeUser(call, user)),
    changeRole: ({ kind, user, role, database }) =>
      administer(kind, { dir: database, user, role }, () =>
        (kind === 'grant' ? grantRole : revokeRole)(call, user, heldRoleOf(role, database)),
      ),
    history: async ({ object, limit }) => (await readHistory(readerOf(object), rowLimitOf(call, limit))).listed,
    differences: async ({ from, to }) => readDifferences(readerOf(undefined), whenOf(from, 'from'), whenOf(to, 'to')),
    revert: (to) =>
      administer(
        'revert',
        { dir, to },
        () => revertTo(call.at(dir), whenOf(to, 'to'), false),
        () => access.require(call, 'rwx', { dir }),
      ),
    verify: async (object) => verifyChain(readerOf(object)),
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
    createDatabase: (database) => administer('create-database', { dir: database }, () => createTenant(call, database)),
    async dropDatabase(database) {
      await administer(
        'drop-database',
        { dir: database },
        () => dropTenant(call, database),
        () => access.require(call, 'rwx', {}),
      );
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
