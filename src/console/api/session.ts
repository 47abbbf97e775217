/** Signing in and out, and the requests in between. The token is kept for this tab alone, so that a reload works. */
import { Store } from '../store.js';
import { type Identity, may, type Permission, readIdentity, type Scope } from './identity.js';
import { parseJson, printJson, type Sendable } from './json.js';
import { hasCode, Problem, toProblem } from './problem.js';
import { Reply } from './reply.js';
import { type Answer, post } from './transport.js';

const TOKEN_KEY = 'shardwell-token';
const ENDED = new Problem('Your sign-in has ended. Sign in again to go on.');

export type Session =
  | { readonly state: 'starting' }
  | { readonly state: 'out'; readonly reason?: Problem }
  | { readonly state: 'in'; readonly identity: Identity };

export const session = new Store<Session>({ state: 'starting' });

const keptToken = (): string | undefined => sessionStorage.getItem(TOKEN_KEY) ?? undefined;
const isRefusal = (error: unknown): boolean => hasCode(error, 'auth_failed') || hasCode(error, 'unauthorized');
const toReply = ({ text }: Answer): Reply => new Reply(parseJson(text));

/** Nothing, if the server grants nothing. */
async function identify(token: string | undefined): Promise<Identity | undefined> {
  try {
    return readIdentity(toReply(await post(printJson({ mode: 'whoami' }), token)));
  } catch (error) {
    if (isRefusal(error)) return undefined;
    throw error;
  }
}

/** Goes on with this tab's token, or with none from a trusted address. */
export async function resume(): Promise<void> {
  const token = keptToken();
  try {
    const identity = await identify(token);
    if (identity === undefined) signOut(token === undefined ? undefined : ENDED);
    else session.set({ state: 'in', identity });
  } catch (error) {
    session.set({ state: 'out', reason: toProblem(error) });
  }
}

export async function signInWithToken(token: string, refusal = 'The server does not accept this token'): Promise<void> {
  const identity = await identify(token);
  if (identity === undefined) throw new Problem(refusal);
  sessionStorage.setItem(TOKEN_KEY, token);
  session.set({ state: 'in', identity });
}

export async function signInWithPassword(user: string, password: string): Promise<void> {
  const answer = await post(printJson({ mode: 'login', user, password }), undefined).catch((error: unknown) => {
    throw isRefusal(error) ? new Problem('The user name or the password is wrong') : error;
  });
  await signInWithToken(toReply(answer).at('token').text, `${user} has no role yet. Ask an administrator for one.`);
}

export function signOut(reason?: Problem): void {
  sessionStorage.removeItem(TOKEN_KEY);
  session.set({ state: 'out', reason });
}

export function isAllowed(needed: Permission, scope?: Scope): boolean {
  const { value } = session;
  return value.state === 'in' && may(value.identity, needed, scope);
}

export async function send(body: string): Promise<Answer> {
  const token = keptToken();
  try {
    return await post(body, token);
  } catch (error) {
    if (!isRefusal(error)) throw error;
    // A dead token and a missing right get the same refusal.
    const identity = await identify(token);
    if (token === keptToken() && session.value.state === 'in') {
      if (identity === undefined) signOut(ENDED);
      else session.set({ state: 'in', identity });
    }
    throw new Problem('You do not have the permission for this', toProblem(error).details);
  }
}

export async function ask(mode: string, parameters: Record<string, Sendable | undefined> = {}): Promise<Reply> {
  return toReply(await send(printJson({ mode, ...parameters })));
}
