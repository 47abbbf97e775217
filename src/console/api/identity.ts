/** Who is signed in, and what the server says they may do. It only decides what is offered: the server checks again. */
import type { Reply } from './reply.js';

const LEVELS = ['r', 'rw', 'create', 'rwx'] as const;
export type Permission = (typeof LEVELS)[number];

/** The server, a tenant or an object, as requests name them. */
export type Scope = { readonly dir?: string; readonly object?: string };
export type Target = Required<Scope>;

export interface Identity {
  readonly isTrusted: boolean;
  readonly user: string | undefined;
  readonly rights: readonly (Scope & { readonly permission: string })[];
}

export function readIdentity(reply: Reply): Identity {
  return {
    isTrusted: reply.at('trusted').flag,
    user: reply.optional('user')?.text,
    rights: reply.at('rights').items.map((right) => ({
      permission: right.at('perm').text,
      dir: right.optional('dir')?.text,
      object: right.optional('object')?.text,
    })),
  };
}

export function may({ rights }: Identity, needed: Permission, scope: Scope = {}): boolean {
  const enough: readonly string[] = LEVELS.slice(LEVELS.indexOf(needed));
  return rights.some(
    ({ permission, dir = scope.dir, object = scope.object }) =>
      enough.includes(permission) && dir === scope.dir && object === scope.object,
  );
}
