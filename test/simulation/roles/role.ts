/** A role is one kind of client: the tables that it owns, the steps that it takes, and how it reads all of it back. */
import type { Random } from '../../support/random.js';
import type { Tally } from '../tally.js';

/** What a request may get while the disk fails or a worker dies. */
export const REFUSALS = ['write_failed', 'unavailable', 'disk_error', 'transaction_aborted', 'transaction_too_large'];

export const isRefusal = ({ code }) => REFUSALS.includes(code);

export class ReadFailure extends Error {
  constructor(readonly reply) {
    super(`a read failed: ${JSON.stringify(reply)}`);
  }
}

/** What a step has beside its client's connection. */
export interface Surroundings {
  readonly tally: Tally;
  /** Opens another. */
  connect(): unknown;
  nowMs(): number;
  takesWrites(): boolean;
  sleep(delayMs: number): Promise<void>;
}

export interface Step {
  readonly name: string;
  /** Promises the reply that tells the outcome. */
  run(send, around: Surroundings): Promise<{ code?: string }>;
  /** Gives the next state, or a `Rejection`. It leaves its argument as it is. */
  apply(state): unknown;
  /** Errors that are as good as success: `apply` changes nothing where they come. */
  readonly tolerates?: string[];
  /** Names the cause, for an error that may come by chance and that means that nothing has changed. */
  lossOf?(reply, around: Surroundings): string | undefined;
  /** It has work to do after it takes effect, so any refusal but `write_failed` leaves it in doubt. */
  readonly outlastsRefusal?: boolean;
}

export interface Role {
  readonly name?: string;
  /** Set if it needs a tenant to itself. */
  readonly dir?: string;
  readonly object?: string;
  readonly setup: [string, object][];
  readonly initial: unknown;
  /** How long after its last step `read` gives what the model has. */
  readonly settlesInMs?: number;
  next(random: Random, state): Step;
  /** `ask` throws if the server refuses. */
  read(ask): Promise<unknown>;
}

export const ALL = { criteria: [], format: 'dict' };

export function request(mode: string, parameters = {}, apply = (state) => state, more = {}): Step {
  return { name: mode, run: (send) => send(mode, parameters), apply, ...more };
}

/** Makes a connection throw at any error but these. */
export function asking(send, allowed: string[] = []) {
  return async (mode: string, parameters = {}) => {
    const reply = await send(mode, parameters);
    if (reply.code !== undefined && !allowed.includes(reply.code)) throw new ReadFailure(reply);
    return reply;
  };
}

export function textOf(random: Random, longest = 150) {
  return `${random.below(1e9)}`.padEnd(random.below(longest), '.');
}

export function without(records: object, isGone: (record, key: string) => boolean) {
  return Object.fromEntries(Object.entries(records).filter(([key, record]) => !isGone(record, key)));
}

/** Sends the requests in turn, and rolls back at the first error. */
export async function inTransaction(send, requests, ending = 'commit', isolation = 'serializable') {
  for (const { mode, ...parameters } of [{ mode: 'begin', isolation }, ...requests]) {
    const reply = await send(mode, parameters);
    if (reply.code === undefined) continue;
    await send('rollback');
    return reply;
  }
  return send(ending);
}
