/** Answers the statements that concern no table: those on databases, users, history and the session. */

import { ShardwellError } from '../../base/errors.js';
import type { CommandRequests, Handlers } from '../../sql/rpc.js';
import { audited } from '../audit.js';
import type { Context } from '../context.js';
import { rowLimitOf } from '../context.js';
import { readDifferences, readHistory, revertTo, verifyChain, whenOf } from '../history.js';
import { createTenant, dropTenant } from '../tenants.js';
import { begin, commit, notInTransaction, openOf, rollBack } from '../transactions.js';
import { grantRole, heldRoleOf, listUsers, removeUser, revokeRole, storePassword } from '../users.js';

export function commandHandlers(
  context: Context,
  dir: string,
  onUse: (database: string) => void,
): Handlers<CommandRequests> {
  const { access, client } = context;
  const requireOperator = (): void => {
    if (!context.isOperator)
      throw new ShardwellError('unauthorized', 'unauthorized', access.refusal(context, 'rwx', {}).hint);
  };
  /** `mode` is the name that the audit log has for it. */
  const administer = <Result>(
    mode: string,
    details: Parameters<typeof audited>[2],
    work: () => Promise<Result>,
    authorize = requireOperator,
  ): Promise<Result> =>
    audited(context, mode, details, async () => {
      authorize();
      if (client.transaction !== undefined) throw notInTransaction(mode);
      return work();
    });
  const readerOf = (object: string | undefined): Context => {
    access.require(context, 'r', { dir, object });
    return context.at(dir, object);
  };
  return {
    async users() {
      requireOperator();
      return listUsers(context);
    },
    storePassword: ({ user, password, isNew }) =>
      administer(isNew ? 'add-user' : 'set-password', { user }, () => storePassword(context, user, password, isNew)),
    removeUser: (user) => administer('remove-user', { user }, () => removeUser(context, user)),
    changeRole: ({ kind, user, role, database }) =>
      administer(kind, { dir: database, user, role }, () =>
        (kind === 'grant' ? grantRole : revokeRole)(context, user, heldRoleOf(role, database)),
      ),
    history: async ({ object, limit }) => (await readHistory(readerOf(object), rowLimitOf(context, limit))).listed,
    differences: async ({ from, to }) => readDifferences(readerOf(undefined), whenOf(from, 'from'), whenOf(to, 'to')),
    revert: (to) =>
      administer(
        'revert',
        { dir, to },
        () => revertTo(context.at(dir), whenOf(to, 'to'), false),
        () => access.require(context, 'rwx', { dir }),
      ),
    verify: async (object) => verifyChain(readerOf(object)),
    async begin(isolation) {
      access.require(context, 'r', { dir, anyPart: true });
      begin(context, dir, isolation);
    },
    commit: async () => commit(context),
    rollBack: (savepoint) => rollBack(context, savepoint),
    save: async (savepoint) => openOf(context).save(savepoint),
    release: async (savepoint) => openOf(context).release(savepoint),
    databases: async () =>
      access.listTenants().filter((name) => access.allows(context, 'r', { dir: name, anyPart: true })),
    createDatabase: (database) =>
      administer('create-database', { dir: database }, () => createTenant(context, database)),
    async dropDatabase(database) {
      await administer(
        'drop-database',
        { dir: database },
        () => dropTenant(context, database),
        () => access.require(context, 'rwx', {}),
      );
      if (client.sql.database === database) client.sql.database = undefined;
    },
    async lockTimeout(given) {
      const locker = client.transaction?.inEngine.locker;
      if (given?.isLocal) openOf(context).inEngine.locker.lockTimeoutMs = given.timeoutMs;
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
