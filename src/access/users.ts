/**
 * Users and their roles, in `users.json` in DB_ROOT:
 *   {"version":1,"users":[{"name","hash","roles":[{"role","dir"?}]}]}
 * Invariant: a change is on disk before it is in force.
 */
import { join } from 'node:path';
import { excerpt, ShardwellError } from '../base/errors.js';
import { checkUserName, isValidName, isValidUserName } from '../base/names.js';
import { encodingOf } from '../base/text/text-file.js';
import type { ConfFiles } from './conf-file.js';
import { isPasswordHash } from './passwords.js';
import type { Permission } from './tokens.js';

const VERSION = 1;
const MAX_USERS = 10_000;

export const ROLES = ['admin', 'user', 'readonly'] as const;
export type Role = (typeof ROLES)[number];
export const PERMISSION_OF: Readonly<Record<Role, Permission>> = { admin: 'rwx', user: 'create', readonly: 'r' };

/** On one tenant, or without `dir` on the whole server. */
export interface HeldRole {
  readonly role: Role;
  readonly dir?: string | undefined;
}

export interface User {
  readonly name: string;
  readonly hash: string;
  readonly roles: readonly HeldRole[];
}

export function toRole(text: unknown): Role | undefined {
  return ROLES.find((role) => role === text);
}

export function holds(user: User, held: HeldRole): boolean {
  return user.roles.some((other) => isSameRole(other, held));
}

function isSameRole(left: HeldRole, right: HeldRole): boolean {
  return left.role === right.role && left.dir === right.dir;
}

export class Users {
  readonly #path: string;
  #byName: ReadonlyMap<string, User>;

  constructor(
    private readonly files: ConfFiles,
    root: string,
  ) {
    this.#path = join(root, 'users.json');
    const bytes = files.read(this.#path);
    this.#byName = byName(bytes === undefined ? [] : parseUsers(this.#path, bytes));
  }

  find(name: string): User | undefined {
    return this.#byName.get(name);
  }

  named(name: string): User {
    const user = this.find(name);
    if (user === undefined) throw new ShardwellError('user_not_found', `There is no user [${excerpt(name)}]`);
    return user;
  }

  list(): User[] {
    return [...this.#byName.values()];
  }

  async add(name: string, hash: string): Promise<void> {
    checkUserName(name);
    if (this.#byName.has(name)) throw new ShardwellError('user_exists', `The user [${name}] already exists`);
    if (this.#byName.size >= MAX_USERS) {
      throw new ShardwellError('limit_exceeded', `A server has at most ${MAX_USERS} users`);
    }
    await this.#save([...this.list(), { name, hash, roles: [] }]);
  }

  async remove(name: string): Promise<boolean> {
    if (!this.#byName.has(name)) return false;
    await this.#save(this.list().filter((user) => user.name !== name));
    return true;
  }

  setHash(name: string, hash: string): Promise<void> {
    return this.#replace({ ...this.named(name), hash });
  }

  async grant(name: string, held: HeldRole): Promise<void> {
    const user = this.named(name);
    if (!holds(user, held)) await this.#replace({ ...user, roles: [...user.roles, held] });
  }

  revoke(name: string, held: HeldRole): Promise<void> {
    const user = this.named(name);
    return this.#replace({ ...user, roles: user.roles.filter((other) => !isSameRole(other, held)) });
  }

  async endRolesOn(dir: string): Promise<void> {
    const users = this.list();
    const isOnDir = (held: HeldRole): boolean => held.dir === dir;
    if (!users.some(({ roles }) => roles.some(isOnDir))) return;
    await this.#save(
      users.map((user) =>
        user.roles.some(isOnDir) ? { ...user, roles: user.roles.filter((held) => !isOnDir(held)) } : user,
      ),
    );
  }

  #replace(changed: User): Promise<void> {
    return this.#save(this.list().map((user) => (user.name === changed.name ? changed : user)));
  }

  async #save(users: readonly User[]): Promise<void> {
    const next = byName(users);
    const edits = [...new Set([...this.#byName.keys(), ...next.keys()])]
      .filter((name) => next.get(name) !== this.find(name))
      .map((name) => ({ key: name, entry: next.has(name) ? JSON.stringify(next.get(name)) : undefined }));
    const lines = users.map((user) => `\n${JSON.stringify(user)}`);
    await this.files.change(this.#path, edits, () => `{"version":${VERSION},"users":[${lines.join()}\n]}\n`);
    this.#byName = next;
  }
}

function byName(users: readonly User[]): Map<string, User> {
  return new Map(users.map((user) => [user.name, user]));
}

function membersOf(value: unknown): Record<string, unknown> {
  return typeof value === 'object' ? { ...value } : {};
}

function parseUsers(path: string, bytes: Buffer): User[] {
  const refuse = (problem: string): ShardwellError => new ShardwellError('invalid_setting', `${path}: ${problem}`);
  const { version, users } = membersOf(parseQuietly(bytes));
  if (typeof version === 'number' && version > VERSION) {
    const message = `${path} has format version ${version}; this release reads up to version ${VERSION}`;
    throw new ShardwellError('format_too_new', message, 'Run the release that wrote it, or a later one.');
  }
  if (version !== VERSION || !Array.isArray(users)) throw refuse('it is not JSON with "version" and "users"');
  if (!users.every(isUser)) {
    throw refuse(`user ${users.findIndex((user) => !isUser(user)) + 1} needs a valid "name", "hash" and "roles"`);
  }
  if (byName(users).size < users.length) throw refuse('two users have the same name');
  return users;
}

/** The parser's own message would quote the file, hashes and all. */
function parseQuietly(bytes: Buffer): unknown {
  try {
    return JSON.parse(new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes));
  } catch {
    return undefined;
  }
}

function isUser(value: unknown): value is User {
  const { name, hash, roles } = membersOf(value);
  const isNamed = typeof name === 'string' && isValidUserName(name);
  return isNamed && typeof hash === 'string' && isPasswordHash(hash) && Array.isArray(roles) && roles.every(isHeldRole);
}

/** A misspelt `dir` must not make the role global. */
function isHeldRole(value: unknown): value is HeldRole {
  const { role, dir, ...others } = membersOf(value);
  const isPlaced = dir === undefined || (typeof dir === 'string' && isValidName(dir));
  return toRole(role) !== undefined && isPlaced && Object.keys(others).length === 0;
}
