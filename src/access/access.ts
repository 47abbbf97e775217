/** Who may do what. `allows` is the one place that decides, and it runs before a request touches any data. */
import { join } from 'node:path';
import { excerpt, ShardwellError, toFailure } from '../base/errors.js';
import { Mutex } from '../base/mutex.js';
import { checkName, checkUserName, isValidName } from '../base/names.js';
import { badLine } from '../base/text/text-file.js';
import type { AccessStore } from '../engine/runtime.js';
import type { Host } from '../storage/host.js';
import type { AccessChange } from '../storage/journal/commit-record.js';
import { Addresses, isLoopback } from './addresses.js';
import { ConfFiles } from './conf-file.js';
import { LoginGuard } from './login-guard.js';
import { Logins, type LoginToken } from './logins.js';
import { checkPassword, matchesPassword } from './passwords.js';
import { expiryOf, LEVELS, type Permission, type Scope, type Terms, Tokens } from './tokens.js';
import { PERMISSION_OF, type User, Users } from './users.js';

/** Where a request comes from. */
export interface Origin {
  readonly address: string;
  /** Not so for an address that stands for someone else, such as a proxy's. */
  readonly mayBeTrusted: boolean;
  /** Whether it is a process on this machine, of the server's own user or of root. */
  readonly isOwnUser: boolean;
}

/** For a client within this very process. */
export const OWN_PROCESS: Origin = { address: '127.0.0.1', mayBeTrusted: true, isOwnUser: true };

export interface Credentials {
  readonly peer: Origin;
  readonly token: string | undefined;
}

/** Without an object the whole tenant, and without a tenant the whole server; with `anyPart`, some part of that. */
export interface Target extends Scope {
  readonly anyPart?: boolean;
}

export interface AccessOptions {
  readonly root: string;
  readonly trustLoopback: boolean;
  /** Folders of DB_ROOT that are in other use, such as the log folder. */
  readonly reservedNames: readonly string[];
  /** See `ConfFiles`. */
  readonly locate?: (path: string) => string;
}

interface Right extends Scope, Terms {}

export class Access implements AccessStore {
  tokens: Tokens;
  addresses: Addresses;
  users: Users;
  readonly logins: Logins;
  /** Changes to tokens, users, addresses and tenants take turns here: each reads a file and then replaces it. */
  readonly changes = new Mutex();
  #tenants: Set<string>;
  readonly #tenantsPath: string;
  readonly #guard: LoginGuard;
  readonly #files: ConfFiles;

  constructor(
    private readonly host: Host,
    private readonly options: AccessOptions,
  ) {
    this.#files = new ConfFiles(host, options.root, options.locate);
    this.#tenantsPath = join(options.root, 'dirs.conf');
    this.addresses = new Addresses(this.#files, options.root);
    this.#tenants = this.#readTenants();
    this.tokens = new Tokens(this.#files, options.root);
    Array.from(this.#loadTokens(this.tokens));
    this.users = new Users(this.#files, options.root);
    this.logins = new Logins(host, (name) => this.users.find(name));
    this.#guard = new LoginGuard(host.clock);
  }

  /** Reads all the files again. If any is bad, it throws, and nothing changes. `pause` lets other work in. */
  async reload(pause: () => Promise<void>): Promise<void> {
    await this.changes.run(() => this.#readAll(pause));
  }

  /** Every change from now on is journalled before it is made. */
  journalTo(journal: (change: AccessChange) => Promise<void>): void {
    this.#files.journal = journal;
  }

  /** It was never acknowledged if it is still pending, so an edit by hand since then wins over it. */
  async redo(change: AccessChange): Promise<void> {
    if (!this.#files.isPending(change)) return;
    if (await this.#files.install(change)) await this.#readAll(async () => {});
    else this.#files.discard(change);
  }

  hasTokens(dir: string, object: string): boolean {
    return this.tokens.list().some((grant) => grant.dir === dir && grant.object === object);
  }

  withoutTokens<Result>(
    dir: string,
    objects: readonly string[] | undefined,
    commit: (changes: readonly AccessChange[]) => Promise<Result>,
  ): Promise<Result> {
    return this.tokens.endWith(objects?.map((object) => ({ dir, object })) ?? [{ dir }], commit);
  }

  suspendTokens(change: AccessChange): void {
    this.tokens.suspend(change);
  }

  endTokens(change: AccessChange): Promise<void> {
    return this.tokens.end(change);
  }

  allows(credentials: Credentials, needed: Permission, target: Target): boolean {
    if (this.isTrusted(credentials)) return true;
    return this.#rightsOf(credentials.token).some((right) => this.#isInForce(right) && covers(right, needed, target));
  }

  require(credentials: Credentials, needed: Permission, target: Target): void {
    if (!this.allows(credentials, needed, target)) throw this.refusal(credentials, needed, target);
  }

  /** For what `allows` has refused. */
  refusal(credentials: Credentials, needed: Permission, target: Target): ShardwellError {
    return new ShardwellError('auth_failed', 'auth failed', this.#whyRefused(credentials, needed, target));
  }

  /** Whether the caller may do anything for where it is. A token that is sent sets the rights, wherever from. */
  isTrusted({ peer, token }: Credentials): boolean {
    return token === undefined && this.#trusts(peer);
  }

  /** All that `allows` would go by. */
  rightsInForce(credentials: Credentials): Right[] {
    if (this.isTrusted(credentials)) return [{ permission: 'rwx' }];
    return this.#rightsOf(credentials.token).filter((right) => this.#isInForce(right));
  }

  hasExpired({ expiresAtMs }: Terms): boolean {
    return expiresAtMs !== undefined && this.host.clock.now() >= expiresAtMs;
  }

  /** Whether the token is a real one, whatever it may do. */
  knows(token: string | undefined): boolean {
    return this.logins.userOf(token) !== undefined || this.tokens.grantsOf(token).length > 0;
  }

  async logIn(name: string, password: string, address: string): Promise<LoginToken> {
    checkUserName(name);
    checkPassword(password);
    return this.logins.open(
      await this.#guard.attempt(name, address, () => this.#authenticate(name, password, address)),
    );
  }

  hasTenant(dir: string): boolean {
    return this.#tenants.has(dir);
  }

  listTenants(): string[] {
    return [...this.#tenants];
  }

  /** Returns false if it was there already. Tokens left in its folder from before come back into force. */
  async addTenant(dir: string): Promise<boolean> {
    if (this.#tenants.has(dir)) return false;
    this.checkTenantName(dir);
    // Roles are left over if the tenant was taken out of dirs.conf by hand.
    await this.users.endRolesOn(dir);
    this.tokens.unload({ dir });
    this.tokens.loadTenant(dir);
    this.host.disk.makeFolder(join(this.options.root, dir));
    await this.#files.edit(this.#tenantsPath, (line) => line === dir, { key: dir, entry: dir });
    this.#tenants.add(dir);
    return true;
  }

  /** Its files stay. The roles on it go first, so a crash never leaves them to the next tenant of that name. */
  async removeTenant(dir: string): Promise<void> {
    await this.users.endRolesOn(dir);
    await this.#files.edit(this.#tenantsPath, (line) => line === dir, { key: dir });
    this.#tenants.delete(dir);
  }

  #isInForce(right: Right): boolean {
    return (right.dir === undefined || this.#tenants.has(right.dir)) && !this.hasExpired(right);
  }

  /** Says only what the holder of the token could find out with `whoami`. */
  #whyRefused(credentials: Credentials, needed: Permission, target: Target): string | undefined {
    const { peer, token } = credentials;
    if (token === undefined) {
      const isOtherUser = this.options.trustLoopback && peer.mayBeTrusted && isLoopback(peer.address);
      return isOtherUser ? "On this machine only the server's own user and root need no token." : undefined;
    }
    if (!this.knows(token)) {
      return this.#trusts(peer)
        ? 'The token is unknown or has ended. This caller is trusted if it sends none.'
        : undefined;
    }
    const held = this.rightsInForce(credentials).map((right) => `${right.permission} on ${describeTarget(right)}`);
    const expired = this.#rightsOf(token).find((right) => this.hasExpired(right));
    if (held.length === 0 && expired !== undefined) return `The token expired at ${expiryOf(expired)}.`;
    const need = `this needs ${needed} on ${describeNeed(target)}`;
    return `The token is valid, but lacks the right: ${need}, and it has ${held.join(', ') || 'none'}.`;
  }

  #trusts({ address, mayBeTrusted, isOwnUser }: Origin): boolean {
    return mayBeTrusted && ((isOwnUser && this.options.trustLoopback) || this.addresses.isTrusted(address));
  }

  #rightsOf(token: string | undefined): readonly Right[] {
    const roles = this.logins.userOf(token)?.roles;
    return roles?.map(({ role, dir }) => ({ permission: PERMISSION_OF[role], dir })) ?? this.tokens.grantsOf(token);
  }

  async #authenticate(name: string, password: string, address: string): Promise<User | undefined> {
    const user = this.users.find(name);
    const matches = await matchesPassword(user?.hash, password);
    // An unknown name may be a password typed in the wrong place, and strangers could fill the log.
    if (user !== undefined) {
      const result = matches ? 'ok' : 'auth_failed';
      this.host.log(
        'audit',
        `mode=login user=${JSON.stringify(name)} address=${address || 'unknown'} result=${result}`,
      );
    }
    return matches ? user : undefined;
  }

  async #readAll(pause: () => Promise<void>): Promise<void> {
    const { root } = this.options;
    const [addresses, tenants, tokens, users] = [
      new Addresses(this.#files, root),
      this.#readTenants(),
      new Tokens(this.#files, root),
      new Users(this.#files, root),
    ];
    for (const _ of this.#loadTokens(tokens)) await pause();
    [this.addresses, this.#tenants, this.tokens, this.users] = [addresses, tenants, tokens, users];
  }

  #readTenants(): Set<string> {
    const lines = this.#files.entries(this.#tenantsPath);
    for (const line of lines) {
      try {
        this.checkTenantName(line.text);
      } catch (error) {
        throw badLine(this.#tenantsPath, line, toFailure(error).message);
      }
    }
    return new Set(lines.map(({ text }) => text));
  }

  /** Those of an unregistered tenant open nothing, but are loaded so that they can be listed and removed. */
  *#loadTokens(tokens: Tokens): Generator<void> {
    tokens.load({});
    for (const dir of this.host.disk.list(this.options.root).filter(isValidName)) yield tokens.loadTenant(dir);
  }

  checkTenantName(dir: string): void {
    checkName('dir', dir);
    if (this.options.reservedNames.includes(dir)) {
      throw new ShardwellError(
        'invalid_name',
        `Invalid dir name [${dir}]: the server's logs are in that folder`,
        'Set LOG_DIR to free the name.',
      );
    }
  }
}

/** It names no object: a statement may need one that the caller must not learn of, as by a cascade. */
function describeNeed({ dir, object, anyPart }: Target): string {
  return object ? 'the object' : `${anyPart ? 'some part of ' : 'all of '}${describeTarget({ dir })}`;
}

function describeTarget({ dir, object }: Target): string {
  const name = [dir, object].flatMap((part) => (part ? [excerpt(part)] : [])).join('/');
  return name === '' ? 'the server' : `[${name}]`;
}

function covers(grant: Right, needed: Permission, target: Target): boolean {
  const isPart = target.anyPart === true && grant.dir === (target.dir ?? grant.dir);
  const inScope =
    isPart ||
    grant.dir === undefined ||
    (grant.dir === target.dir && (grant.object === undefined || grant.object === target.object));
  return inScope && LEVELS.indexOf(grant.permission) >= LEVELS.indexOf(needed);
}
