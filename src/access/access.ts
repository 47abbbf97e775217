/** Who may do what. `allows` is the one place that decides, and it runs before a request touches any data. */
import { join } from 'node:path';
import type { Disk } from '../storage/disk.js';
import type { Host } from '../storage/host.js';
import { Lane } from '../storage/lane.js';
import { ShardwellError, toFailure } from '../values/errors.js';
import { checkName, checkUserName, isValidName } from '../values/names.js';
import { badLine } from '../values/text-file.js';
import { Addresses } from './addresses.js';
import { editConf, readConf } from './conf-file.js';
import { LoginGuard } from './login-guard.js';
import { Logins, type LoginToken } from './logins.js';
import { checkPassword, matchesPassword } from './passwords.js';
import { LEVELS, type Permission, type Scope, Tokens } from './tokens.js';
import { PERMISSION_OF, type User, Users } from './users.js';

export interface Credentials {
  /** Empty where the address is no ground for trust. */
  readonly address: string;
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
}

interface Right extends Scope {
  readonly permission: Permission;
}

export class Access {
  tokens: Tokens;
  addresses: Addresses;
  users: Users;
  readonly logins: Logins;
  /** Changes to tokens, users, addresses and tenants take turns here: each reads a file and then replaces it. */
  readonly changes = new Lane();
  #tenants: Set<string>;
  readonly #tenantsPath: string;
  readonly #guard: LoginGuard;
  private readonly disk: Disk;

  constructor(
    private readonly host: Host,
    private readonly options: AccessOptions,
  ) {
    const { disk } = host;
    this.disk = disk;
    this.#tenantsPath = join(options.root, 'dirs.conf');
    this.addresses = new Addresses(disk, options.root, options.trustLoopback);
    this.#tenants = this.#readTenants();
    this.tokens = new Tokens(disk, options.root);
    Array.from(this.#loadTokens(this.tokens));
    this.users = new Users(disk, options.root);
    this.logins = new Logins(host, (name) => this.users.find(name));
    this.#guard = new LoginGuard(host.clock);
  }

  /** Reads all the files again. If any is bad, it throws, and nothing changes. `pause` lets other work in. */
  async reload(pause: () => Promise<void>): Promise<void> {
    await this.changes.run(async () => {
      const { root, trustLoopback } = this.options;
      const [addresses, tenants, tokens, users] = [
        new Addresses(this.disk, root, trustLoopback),
        this.#readTenants(),
        new Tokens(this.disk, root),
        new Users(this.disk, root),
      ];
      for (const _ of this.#loadTokens(tokens)) await pause();
      [this.addresses, this.#tenants, this.tokens, this.users] = [addresses, tenants, tokens, users];
    });
  }

  allows(credentials: Credentials, needed: Permission, target: Target): boolean {
    if (this.addresses.isTrusted(credentials.address)) return true;
    return this.#rightsOf(credentials.token).some((right) => this.#isInForce(right) && covers(right, needed, target));
  }

  /** All that `allows` would go by. */
  rightsInForce({ address, token }: Credentials): Right[] {
    if (this.addresses.isTrusted(address)) return [{ permission: 'rwx' }];
    return this.#rightsOf(token).filter((right) => this.#isInForce(right));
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
    this.#checkTenantName(dir);
    // Roles are left over if the tenant was taken out of dirs.conf by hand.
    await this.users.endRolesOn(dir);
    this.tokens.unload({ dir });
    this.tokens.loadTenant(dir);
    this.disk.makeFolder(join(this.options.root, dir));
    await editConf(this.disk, this.#tenantsPath, (line) => line === dir, dir);
    this.#tenants.add(dir);
    return true;
  }

  /** Its files stay. The roles on it go first, so a crash never leaves them to the next tenant of that name. */
  async removeTenant(dir: string): Promise<void> {
    await this.users.endRolesOn(dir);
    await editConf(this.disk, this.#tenantsPath, (line) => line === dir);
    this.#tenants.delete(dir);
  }

  #isInForce({ dir }: Right): boolean {
    return dir === undefined || this.#tenants.has(dir);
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

  #readTenants(): Set<string> {
    const lines = readConf(this.disk, this.#tenantsPath);
    for (const line of lines) {
      try {
        this.#checkTenantName(line.text);
      } catch (error) {
        throw badLine(this.#tenantsPath, line, toFailure(error).message);
      }
    }
    return new Set(lines.map(({ text }) => text));
  }

  /** Those of an unregistered tenant open nothing, but are loaded so that they can be listed and removed. */
  *#loadTokens(tokens: Tokens): Generator<void> {
    tokens.load({});
    for (const dir of this.disk.list(this.options.root).filter(isValidName)) yield tokens.loadTenant(dir);
  }

  #checkTenantName(dir: string): void {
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

function covers(grant: Right, needed: Permission, target: Target): boolean {
  const isPart = target.anyPart === true && grant.dir === (target.dir ?? grant.dir);
  const inScope =
    isPart ||
    grant.dir === undefined ||
    (grant.dir === target.dir && (grant.object === undefined || grant.object === target.object));
  return inScope && LEVELS.indexOf(grant.permission) >= LEVELS.indexOf(needed);
}
