/** Users and their roles. The caller must have `rwx` on the server. */

import { hashPassword } from '../access/passwords.js';
import { type HeldRole, holds, ROLES, toRole } from '../access/users.js';
import { ShardwellError } from '../base/errors.js';
import type { Context } from './context.js';

/** The hash is made first, so that other changes of access do not wait for it. */
export async function storePassword(
  { access }: Context,
  user: string,
  password: string,
  isNew: boolean,
): Promise<void> {
  if (password === '') throw new ShardwellError('missing_parameter', 'Missing password');
  const hash = await hashPassword(password);
  await access.changes.run(() => (isNew ? access.users.add(user, hash) : access.users.setHash(user, hash)));
}

/** Returns false if there is no such user. */
export async function removeUser({ access }: Context, user: string): Promise<boolean> {
  return access.changes.run(() => access.users.remove(user));
}

export function listUsers({ access }: Context): { user: string; roles: readonly HeldRole[] }[] {
  return access.users.list().map(({ name, roles }) => ({ user: name, roles }));
}

export function heldRoleOf(name: string, dir: string | undefined): HeldRole {
  const role = toRole(name.toLowerCase());
  if (role === undefined) throw new ShardwellError('invalid_request', `"role" must be one of ${ROLES.join(', ')}`);
  return { role, dir };
}

export async function grantRole(context: Context, user: string, held: HeldRole): Promise<void> {
  const { access } = context;
  return access.changes.run(async () => {
    if (held.dir !== undefined) context.tenantNamed(held.dir);
    await access.users.grant(user, held);
  });
}

export async function revokeRole(context: Context, user: string, held: HeldRole): Promise<void> {
  const { changes, users } = context.access;
  return changes.run(async () => {
    if (holds(users.named(user), held)) await users.revoke(user, held);
    else if (held.dir !== undefined) context.tenantNamed(held.dir);
  });
}
