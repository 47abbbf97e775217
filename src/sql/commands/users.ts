/** The statements on users and their roles. */

import { excerpt, ShardwellError } from '../../base/errors.js';
import { done, listing, type Result } from '../result.js';
import type { Run } from '../run/run.js';
import type { Command } from '../text/commands.js';
import { TEXT } from '../values/types.js';
import { databaseNamed, exactly } from './databases.js';

export async function showUsers(run: Run): Promise<Result> {
  const users = await run.rpc('users', undefined);
  const rows = users.map(({ user, roles }) => [
    user,
    roles.map(({ role, dir }) => (dir === undefined ? role : `${role} ON ${dir}`)).join(', '),
  ]);
  return listing({ user: TEXT, roles: TEXT }, rows);
}

export async function storePassword(run: Run, isNew: boolean, user: string, password: string): Promise<Result> {
  await run.rpc('storePassword', { user, password, isNew });
  return done(`User ${user} ${isNew ? 'created' : 'has a new password'}`);
}

export async function dropUser(run: Run, user: string, mayBeAbsent: boolean): Promise<Result> {
  if (await run.rpc('removeUser', user)) {
    return done(`User ${user} dropped`);
  }
  if (mayBeAbsent) return done(`User ${user} does not exist`);
  throw new ShardwellError('user_not_found', `User [${excerpt(user)}] does not exist`, 'SHOW USERS lists them.');
}

export async function changeRole(
  run: Run,
  { kind, role, user, database }: Command & { kind: 'grant' | 'revoke' },
): Promise<Result> {
  const dir = database && (await databaseNamed(run, exactly(database)));
  await run.rpc('changeRole', { kind, user, role, database: dir });
  return done(
    `Role ${role}${dir === undefined ? '' : ` on ${dir}`} ${kind === 'grant' ? 'granted to' : 'revoked from'} ${user}`,
  );
}
