import { ShardwellError } from '../../../base/errors.js';
import { grantRole, heldRoleOf, listUsers, removeUser, revokeRole, storePassword } from '../../../session/users.js';
import type { Call, Mode } from '../call.js';
import { badParameter, missing } from '../request.js';
import { MANAGING } from './access.js';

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

async function setPassword(call: Call, isNew: boolean): Promise<object> {
  const user = required(call, 'user');
  await storePassword(call, user, required(call, 'password'), isNew);
  return { status: isNew ? 'user_added' : 'password_set', user };
}

async function remove(call: Call): Promise<object> {
  const user = required(call, 'user');
  return { status: (await removeUser(call, user)) ? 'user_removed' : 'user_not_found', user };
}

/** A scope that is empty, or narrower than a role can be, must not widen to the one above it. */
async function changeRole(call: Call, status: string, change: typeof grantRole): Promise<object> {
  const [user, held] = [required(call, 'user'), heldRoleOf(required(call, 'role'), call.dir || undefined)];
  if (call.request.text('dir') === '') throw badParameter('dir', 'a name, or left out');
  if (call.request.has('object')) {
    throw new ShardwellError('unsupported', 'A role is on the server or on a dir', 'A token can be for one object.');
  }
  await change(call, user, held);
  return { status, user, ...held };
}

function onUsers(name: string, parameters: string[], handle: (call: Call) => object | Promise<object>): Mode {
  return { ...MANAGING, name, parameters, run: async (call) => JSON.stringify(await handle(call)) };
}

const PUBLIC = { permission: 'r', scope: 'server', isPublic: true, turn: 'alone' } as const;

export const USER_MODES: Mode[] = [
  { name: 'login', ...PUBLIC, parameters: ['user', 'password'], run: login },
  { name: 'logout', ...PUBLIC, parameters: [], run: logout },
  onUsers('add-user', ['user', 'password'], (call) => setPassword(call, true)),
  onUsers('set-password', ['user', 'password'], (call) => setPassword(call, false)),
  onUsers('remove-user', ['user'], remove),
  { ...onUsers('list-users', [], listUsers), onlyReads: true },
  onUsers('grant', ['user', 'role'], (call) => changeRole(call, 'granted', grantRole)),
  onUsers('revoke', ['user', 'role'], (call) => changeRole(call, 'revoked', revokeRole)),
];
