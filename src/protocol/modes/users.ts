/** `login` and `logout`, and the modes that manage users and their roles. */

import { hashPassword } from '../../access/passwords.js';
import { type HeldRole, holds, ROLES, toRole } from '../../access/users.js';
import { ShardwellError } from '../../values/errors.js';
import type { Call, Mode } from '../call.js';
import { badParameter, missing } from '../request.js';
import { MANAGING, managing } from './access.js';

function required({ request }: Call, name: string): string {
  const text = request.text(name);
  if (!text) throw missing(`Missing ${name}`);
  return text;
}

async function login(call: Call): Promise<string> {
  const { clock } = call.services.activity;
  const [name, password, startMs] = [required(call, 'user'), required(call, 'password'), clock.elapsed()];
  try {
    const { token, expiresAtMs } = await call.access.logIn(name, password, call.peer.address);
    return JSON.stringify({ token, expires_at: new Date(expiresAtMs).toISOString() });
  } finally {
    call.waitedMs = clock.elapsed() - startMs;
  }
}

function logout({ access, token }: Call): string {
  return JSON.stringify({ status: access.logins.end(token) ? 'logged_out' : 'not_a_login' });
}

/** The hash is made first, so that other changes of access do not wait for it. */
function withPassword(
  name: string,
  status: string,
  store: (call: Call, user: string, hash: string) => Promise<void>,
): Mode {
  const run = async (call: Call): Promise<string> => {
    const user = required(call, 'user');
    const hash = await hashPassword(required(call, 'password'));
    await call.access.changes.run(() => store(call, user, hash));
    return JSON.stringify({ status, user });
  };
  return { ...MANAGING, name, parameters: ['user', 'password'], run };
}

async function removeUser(call: Call): Promise<object> {
  const user = required(call, 'user');
  return { status: (await call.access.users.remove(user)) ? 'user_removed' : 'user_not_found', user };
}

function listUsers({ access }: Call): object {
  return access.users.list().map(({ name, roles }) => ({ user: name, roles }));
}

/** A scope that is empty, or narrower than a role can be, must not widen to the one above it. */
function heldRoleOf(call: Call): HeldRole {
  const role = toRole(required(call, 'role').toLowerCase());
  if (role === undefined) throw badParameter('role', `one of ${ROLES.join(', ')}`);
  if (call.request.text('dir') === '') throw badParameter('dir', 'a name, or left out');
  if (call.request.has('object')) {
    throw new ShardwellError('unsupported', 'A role is on the server or on a dir', 'A token can be for one object.');
  }
  return { role, dir: call.dir || undefined };
}

async function grant(call: Call): Promise<object> {
  const [user, held] = [required(call, 'user'), heldRoleOf(call)];
  if (held.dir !== undefined) void call.tenant;
  await call.access.users.grant(user, held);
  return { status: 'granted', user, ...held };
}

async function revoke(call: Call): Promise<object> {
  const [user, held] = [required(call, 'user'), heldRoleOf(call)];
  const { users } = call.access;
  if (holds(users.named(user), held)) await users.revoke(user, held);
  else if (held.dir !== undefined) void call.tenant;
  return { status: 'revoked', user, ...held };
}

const PUBLIC = { permission: 'r', scope: 'server', isPublic: true, turn: 'alone' } as const;

export const USER_MODES: Mode[] = [
  { name: 'login', ...PUBLIC, parameters: ['user', 'password'], run: login },
  { name: 'logout', ...PUBLIC, parameters: [], run: logout },
  withPassword('add-user', 'user_added', ({ access }, user, hash) => access.users.add(user, hash)),
  withPassword('set-password', 'password_set', ({ access }, user, hash) => access.users.setHash(user, hash)),
  managing('remove-user', ['user'], removeUser),
  { ...managing('list-users', [], listUsers), onlyReads: true },
  managing('grant', ['user', 'role'], grant),
  managing('revoke', ['user', 'role'], revoke),
];
