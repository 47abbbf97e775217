/**
 * Tokens, from `tokens.conf` in DB_ROOT, in a tenant's folder or in an object's. A line is the operator's
 * `token[:perm]`, or what the server writes:
 *   {"sha256":hex,"perm":"rw","fingerprint":"abcd...wxyz","label"?:text,"expires_at"?:ISO 8601}
 * Memory holds only the digest too. A token that is sent is hashed whole and then looked up, so the time taken says
 * nothing about any real token.
 */
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { ShardwellError } from '../base/errors.js';
import { isText, objectOf, oneOf, optional, parseAs } from '../base/json/json-shape.js';
import { isValidName } from '../base/names.js';
import { badLine } from '../base/text/text-file.js';
import type { AccessChange } from '../storage/journal/commit-record.js';
import { parseInstant } from '../types/families/time-types.js';
import type { ConfFiles } from './conf-file.js';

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

export interface Terms {
  readonly permission: Permission;
  readonly label?: string | undefined;
  readonly expiresAtMs?: number | undefined;
}

interface Token extends Terms {
  readonly digest: string;
  /** Enough to tell tokens apart, and too little to use one. */
  readonly fingerprint: string;
}

export interface Grant extends Scope, Token {}

interface DigestLine {
  readonly sha256: string;
  readonly perm: Permission;
  readonly fingerprint?: string | undefined;
  readonly label?: string | undefined;
  readonly expires_at?: string | undefined;
}

const DIGEST_LINE = {
  sha256: (value: unknown): value is string => isText(value) && /^[\da-f]{64}$/.test(value),
  perm: oneOf(...PERMISSIONS),
  fingerprint: optional(isText),
  label: optional(isText),
  expires_at: optional(
    (value): value is string => isText(value) && /^\d{4}-/.test(value) && !Number.isNaN(parseInstant(value)),
  ),
};
const isDigestLine = objectOf<DigestLine>(DIGEST_LINE);

const NO_FINGERPRINT = '****';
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

export function digestOf(token: string): string {
  return createHash('sha256').update(token).digest('hex');
}

function tokenOf(text: string, terms: Terms): Token {
  const characters = [...text];
  const ends = `${characters.slice(0, 4).join('')}...${characters.slice(-4).join('')}`;
  return { ...terms, digest: digestOf(text), fingerprint: characters.length <= 10 ? NO_FINGERPRINT : ends };
}

/** A text says what is wrong with the line. */
function parseLine(line: string): Token | string {
  if (line.startsWith('{') && /" *:.*:/.test(line)) return parseDigestLine(line);
  const [token, suffix = 'rwx', ...extra] = line.split(':');
  const permission = toPermission(suffix);
  if (permission === undefined || extra.length > 0) return 'write TOKEN, TOKEN:r, TOKEN:rw or TOKEN:rwx';
  return isValidToken(token) ? tokenOf(token, { permission }) : `not a token. ${TOKEN_RULE}`;
}

function parseDigestLine(line: string): Token | string {
  const members = parseAs(isDigestLine, line);
  // A misspelt `expires_at` must not make the token last for ever.
  if (members === undefined || Object.keys(members).some((name) => !(name in DIGEST_LINE))) {
    return 'a digest has a valid "sha256" and "perm", and perhaps "fingerprint", "label" and "expires_at"';
  }
  const { sha256, perm, fingerprint = NO_FINGERPRINT, label, expires_at } = members;
  const expiresAtMs = expires_at === undefined ? undefined : parseInstant(expires_at);
  return { digest: sha256, permission: perm, fingerprint, label, expiresAtMs };
}

export function expiryOf({ expiresAtMs }: Terms): string | undefined {
  return expiresAtMs === undefined ? undefined : new Date(expiresAtMs).toISOString();
}

function printLine(token: Token): string {
  const { digest, permission, fingerprint, label } = token;
  const line: DigestLine = { sha256: digest, perm: permission, fingerprint, label, expires_at: expiryOf(token) };
  return JSON.stringify(line);
}

function isLineOf(...digests: string[]): (line: string) => boolean {
  return (line) => {
    const token = parseLine(line);
    return typeof token !== 'string' && digests.includes(token.digest);
  };
}

/** Whether a scope is the outer one, or lies within it. */
function isWithin({ dir, object }: Scope, outer: Scope): boolean {
  return dir === outer.dir && (outer.object === undefined || object === outer.object);
}

export class Tokens {
  /** By digest. One token may stand in several files. */
  readonly #grants = new Map<string, Grant[]>();

  constructor(
    private readonly files: ConfFiles,
    private readonly root: string,
  ) {}

  /** Expired ones too. */
  grantsOf(token: string | undefined): readonly Grant[] {
    if (token === undefined || token.length > MAX_TOKEN_BYTES) return NO_GRANTS;
    return this.#grants.get(digestOf(token)) ?? NO_GRANTS;
  }

  list(): Grant[] {
    return [...this.#grants.values()].flat();
  }

  load(scope: Scope): void {
    const path = this.#pathOf(scope);
    for (const line of this.files.entries(path)) {
      const token = parseLine(line.text);
      if (typeof token === 'string') throw badLine(path, line, token);
      this.#grant(token, scope);
    }
  }

  loadTenant(dir: string): void {
    for (const scope of this.#scopesWithin({ dir })) this.load(scope);
  }

  /** Goes by the files, which may have changed since they were read. */
  existFor(dir: string): boolean {
    return this.#scopesWithin({ dir }).some((scope) => this.files.entries(this.#pathOf(scope)).length > 0);
  }

  /** Forgets a tenant's or an object's tokens. Their files stay. */
  unload(scope: Scope): void {
    for (const digest of this.#grants.keys()) this.#forget(digest, (grant) => isWithin(grant, scope));
  }

  /** Replaces whatever the token could do before. Its other scopes go first, so a crash never leaves it with more. */
  async add(text: string, scope: Scope, terms: Terms): Promise<void> {
    if (!isValidToken(text)) throw new ShardwellError('invalid_request', TOKEN_RULE);
    const token = tokenOf(text, terms);
    await this.#revoke(token.digest, (grant) => grant.dir !== scope.dir || grant.object !== scope.object);
    await this.files.edit(this.#pathOf(scope), isLineOf(token.digest), { key: token.digest, entry: printLine(token) });
    this.#grant(token, scope);
  }

  async remove(token: string): Promise<boolean> {
    return this.#revoke(digestOf(token), () => true);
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

  /** For a tenant that has never made a commit, and must not begin with one. */
  async removeAllOf(dir: string): Promise<void> {
    for (const scope of this.#scopesWithin({ dir })) {
      for (const key of this.#digestsOf(scope)) await this.files.edit(this.#pathOf(scope), isLineOf(key), { key });
    }
    this.unload({ dir });
  }

  /** An object's or a tenant's tokens end in the commit that drops it; they must not open the next of that name. */
  async endWith<Result>(
    dropped: readonly Scope[],
    commit: (changes: readonly AccessChange[]) => Promise<Result>,
  ): Promise<Result> {
    const scopes = dropped.flatMap((outer) => this.#scopesWithin(outer));
    const held = this.list().filter((grant) => dropped.some((outer) => isWithin(grant, outer)));
    const changes: AccessChange[] = [];
    for (const scope of scopes) {
      const digests = this.#digestsOf(scope);
      if (digests.length > 0) changes.push(await this.files.draftEmptying(this.#pathOf(scope), digests));
    }
    try {
      const result = await commit(changes);
      for (const outer of dropped) this.unload(outer);
      return result;
    } catch (error) {
      // The drafts stay: a commit that is refused may yet be replayed, if the process ends before it has recovered.
      for (const grant of held) this.#grant(grant, grant);
      throw error;
    }
  }

  /** Forgets the tokens that such a commit ends, unless that is done, and they may have been added again. */
  suspend(change: AccessChange): void {
    if (!this.files.isPending(change)) return;
    const path = join(this.root, change.file);
    for (const { key } of change.edits) this.#forget(key, (grant) => this.#pathOf(grant) === path);
  }

  async end(change: AccessChange): Promise<void> {
    // A reload may have read them again.
    this.suspend(change);
    await this.files.installRemoval(change, isLineOf(...change.edits.map(({ key }) => key)));
  }

  /** Of those in its file, which may have changed since it was read. */
  #digestsOf(scope: Scope): string[] {
    const tokens = this.files.entries(this.#pathOf(scope)).map(({ text }) => parseLine(text));
    return tokens.flatMap((token) => (typeof token === 'string' ? [] : token.digest));
  }

  #scopesWithin({ dir = '', object }: Scope): Scope[] {
    if (object !== undefined) return [{ dir, object }];
    const objects = this.files.disk.list(join(this.root, dir)).filter(isValidName);
    return [{ dir }, ...objects.map((name) => ({ dir, object: name }))];
  }

  async #revoke(digest: string, picks: (grant: Grant) => boolean): Promise<boolean> {
    const revoked = this.#grants.get(digest)?.filter(picks) ?? [];
    for (const grant of revoked) {
      await this.files.edit(this.#pathOf(grant), isLineOf(digest), { key: digest });
      this.#forget(digest, (other) => other === grant);
    }
    return revoked.length > 0;
  }

  #forget(digest: string, picks: (grant: Grant) => boolean): void {
    const kept = this.#grants.get(digest)?.filter((grant) => !picks(grant)) ?? [];
    if (kept.length === 0) this.#grants.delete(digest);
    else this.#grants.set(digest, kept);
  }

  #grant(token: Token, { dir, object }: Scope): void {
    const others = this.#grants.get(token.digest)?.filter((grant) => grant.dir !== dir || grant.object !== object);
    this.#grants.set(token.digest, [...(others ?? []), { ...token, dir, object }]);
  }

  #pathOf({ dir = '', object = '' }: Scope): string {
    return join(this.root, dir, object, 'tokens.conf');
  }
}
