/**
 * Tokens, from `tokens.conf` in DB_ROOT, in a tenant's folder or in an object's. Memory holds only a keyed digest of
 * each: a presented token is hashed whole and then looked up, so the time taken says nothing about any real token.
 */
import { createHmac, randomBytes } from 'node:crypto';
import { join } from 'node:path';
import type { Disk } from '../storage/disk.js';
import { ShardwellError } from '../values/errors.js';
import { isValidName } from '../values/names.js';
import { badLine } from '../values/text-file.js';
import { editConf, readConf } from './conf-file.js';

/** Each includes those before it. `create` adds the making of objects to `rw`, and only a role has it. */
export const LEVELS = ['r', 'rw', 'create', 'rwx'] as const;
export type Permission = (typeof LEVELS)[number];
/** Those that a token can have. */
export const PERMISSIONS: readonly Permission[] = ['r', 'rw', 'rwx'];

/** Everything, one tenant, or one object of a tenant. */
export interface Scope {
  readonly dir?: string | undefined;
  readonly object?: string | undefined;
}

export interface Grant extends Scope {
  readonly permission: Permission;
  /** Enough to tell tokens apart, and too little to use one. */
  readonly fingerprint: string;
}

const MAX_TOKEN_BYTES = 1024;
const TOKEN_SPELLING = 'does not start with "#", and has no ":", space or control character';
const TOKEN_RULE = `A token is 1 to ${MAX_TOKEN_BYTES} bytes, ${TOKEN_SPELLING}`;
const NO_GRANTS: readonly Grant[] = [];

export function toPermission(text: string): Permission | undefined {
  return PERMISSIONS.find((permission) => permission === text);
}

export function describeScope({ dir, object }: Scope): string {
  if (dir === undefined) return 'global';
  return object === undefined ? dir : `${dir}/${object}`;
}

function isValidToken(token: string): boolean {
  return Buffer.byteLength(token) <= MAX_TOKEN_BYTES && /^[^#:\s\p{Cc}][^:\s\p{Cc}]*$/u.test(token);
}

function fingerprintOf(token: string): string {
  const characters = [...token];
  return characters.length <= 10 ? '****' : `${characters.slice(0, 4).join('')}...${characters.slice(-4).join('')}`;
}

export class Tokens {
  readonly #key = randomBytes(32);
  /** One token may stand in several files. */
  readonly #grants = new Map<string, Grant[]>();

  constructor(
    private readonly disk: Disk,
    private readonly root: string,
  ) {}

  grantsOf(token: string | undefined): readonly Grant[] {
    if (token === undefined || token.length > MAX_TOKEN_BYTES) return NO_GRANTS;
    return this.#grants.get(this.#digest(token)) ?? NO_GRANTS;
  }

  list(): Grant[] {
    return [...this.#grants.values()].flat();
  }

  load(scope: Scope): void {
    const path = this.#pathOf(scope);
    for (const line of readConf(this.disk, path)) {
      const [token, suffix = 'rwx', ...extra] = line.text.split(':');
      const permission = toPermission(suffix);
      if (permission === undefined || extra.length > 0) {
        throw badLine(path, line, 'write TOKEN, TOKEN:r, TOKEN:rw or TOKEN:rwx');
      }
      if (!isValidToken(token)) throw badLine(path, line, 'not a token', `${TOKEN_RULE}.`);
      this.#grant(token, scope, permission);
    }
  }

  loadTenant(dir: string): void {
    this.load({ dir });
    for (const object of this.disk.list(join(this.root, dir)).filter(isValidName)) this.load({ dir, object });
  }

  /** Forgets a tenant's or an object's tokens. Their files stay. */
  unload({ dir, object }: Scope): void {
    for (const [digest, grants] of this.#grants) {
      const kept = grants.filter((grant) => grant.dir !== dir || (object !== undefined && grant.object !== object));
      if (kept.length === 0) this.#grants.delete(digest);
      else this.#grants.set(digest, kept);
    }
  }

  /** Replaces whatever the token could do before. Its other scopes go first, so a crash never leaves it with more. */
  async add(token: string, scope: Scope, permission: Permission): Promise<void> {
    if (!isValidToken(token)) throw new ShardwellError('invalid_request', TOKEN_RULE);
    const digest = this.#digest(token);
    await this.#revoke(digest, (grant) => grant.dir !== scope.dir || grant.object !== scope.object);
    await editConf(this.disk, this.#pathOf(scope), this.#isLineOf(digest), `${token}:${permission}`);
    this.#grant(token, scope, permission);
  }

  async remove(token: string): Promise<boolean> {
    return this.#revoke(this.#digest(token), () => true);
  }

  async removeByFingerprint(fingerprint: string): Promise<boolean> {
    const matching = [...this.#grants].filter(([, grants]) => grants[0].fingerprint === fingerprint);
    if (matching.length > 1) {
      throw new ShardwellError(
        'invalid_request',
        `${matching.length} tokens have that fingerprint; give the token itself`,
      );
    }
    return matching.length === 1 && this.#revoke(matching[0][0], () => true);
  }

  /** An object's tokens end with it; they must not open the next object of that name. */
  async removeAllOf(scope: Scope): Promise<void> {
    await editConf(this.disk, this.#pathOf(scope), () => true);
    this.unload(scope);
  }

  async #revoke(digest: string, picks: (grant: Grant) => boolean): Promise<boolean> {
    const revoked = this.#grants.get(digest)?.filter(picks) ?? [];
    for (const grant of revoked) {
      await editConf(this.disk, this.#pathOf(grant), this.#isLineOf(digest));
      const kept = this.#grants.get(digest)?.filter((other) => other !== grant) ?? [];
      if (kept.length === 0) this.#grants.delete(digest);
      else this.#grants.set(digest, kept);
    }
    return revoked.length > 0;
  }

  #grant(token: string, { dir, object }: Scope, permission: Permission): void {
    const digest = this.#digest(token);
    const others = this.#grants.get(digest)?.filter((grant) => grant.dir !== dir || grant.object !== object) ?? [];
    this.#grants.set(digest, [...others, { dir, object, permission, fingerprint: fingerprintOf(token) }]);
  }

  #isLineOf(digest: string): (entry: string) => boolean {
    return (entry) => this.#digest(entry.split(':')[0]) === digest;
  }

  #digest(token: string): string {
    return createHmac('sha256', this.#key).update(token).digest('base64');
  }

  #pathOf({ dir = '', object = '' }: Scope): string {
    return join(this.root, dir, object, 'tokens.conf');
  }
}
