/** Signing in and out, and the requests in between. The token is kept for this tab alone, so that a reload works. */
import { Store } from '../store.js';
import { type Identity, may, type Permission, readIdentity, type Scope } from './identity.js';
import { parseJson, printJson, type Sendable } from './json.js';
import { hasCode, Problem, toProblem } from './problem.js';
import { Reply } from './reply.js';
import { type Answer, post } from './transport.js';

const TOKEN_KEY = 'shardwell-token';
const ENDED = new Problem('Your sign-in has ended. Sign in again to go on.');
const NOT_ENDED = new Problem('This tab has forgotten your sign-in, but the server has not confirmed its end', {
  hint: 'A login ends by itself after 30 minutes without use.',
});
const STILL_VALID =
  'This tab has forgotten the token. A token that was added stays valid until it expires or is revoked.';
const SIGN_OUT_MS = 5000;

export type Session =
  | { readonly state: 'starting' }
  | { readonly state: 'out'; readonly reason?: Problem; readonly note?: string }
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
    if (identity === undefined) forget(token === undefined ? undefined : ENDED);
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
  const token = toReply(answer).at('token').text;
  try {
    await signInWithToken(token, `${user} has no role yet. Ask an administrator for one.`);
  } catch (error) {
    await endLogin(token);
    throw error;
  }
}

function forget(reason?: Problem): void {
  sessionStorage.removeItem(TOKEN_KEY);
  session.set({ state: 'out', reason });
}

/** Resolves to false for a token that is no login's, which stays valid. */
async function endLogin(token: string | undefined): Promise<boolean> {
  const answer = await post(printJson({ mode: 'logout' }), token, AbortSignal.timeout(SIGN_OUT_MS));
  return toReply(answer).at('status').text === 'logged_out';
}

/** The tab forgets the token first, so that nobody can go on with it while the server is slow or away. */
export async function signOut(): Promise<void> {
  const token = keptToken();
  forget();
  const shown = session.value;
  const outcome = await endLogin(token).then(
    (hasEnded) => ({ note: hasEnded ? 'You are signed out.' : STILL_VALID }),
    () => ({ reason: NOT_ENDED }),
  );
  if (session.value === shown) session.set({ state: 'out', ...outcome });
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
      if (identity === undefined) forget(ENDED);
      else session.set({ state: 'in', identity });
    }
    throw new Problem('You do not have the permission for this', toProblem(error).details);
  }
}

export async function ask(mode: string, parameters: Record<string, Sendable | undefined> = {}): Promise<Reply> {
  return toReply(await send(printJson({ mode, ...parameters })));
}
