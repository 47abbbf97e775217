/**
 * What one client's data may be. The client has one step in progress at a time, so its data goes through a row of
 * versions. Each may hold from the moment that its step is sent until the next step is acknowledged.
 */
import { isDeepStrictEqual } from 'node:util';

export interface Version {
  readonly state: unknown;
  readonly from: number;
  until: number;
  /** The error that its step must be answered with. */
  readonly code?: string;
  /** No running server may show it, but it may be on disk until the engine has recovered. */
  isRefused?: boolean;
}

/** What a step's `apply` returns if the step must fail, and change nothing. */
export class Rejection {
  constructor(readonly code: string) {}
}

const OPEN = Number.POSITIVE_INFINITY;

/** Orders the events of all models. */
let moment = 0;

export class Model {
  #versions: Version[] = [];

  constructor(state: unknown) {
    this.settle(state);
  }

  /** What a running server may show. */
  get current() {
    return this.#open.filter(({ isRefused }) => !isRefused);
  }

  /** The state is known to be durable. */
  settle(state: unknown) {
    this.#versions = [{ state, from: 0, until: OPEN }];
  }

  /** Returns the versions that the step may make. */
  begin(apply, bases = this.current) {
    const made: Version[] = [];
    for (const { state } of bases) {
      const outcome = apply(state);
      const version = outcome instanceof Rejection ? { state, code: outcome.code } : { state: outcome };
      const isKnown = made.some(
        (other) => other.code === version.code && isDeepStrictEqual(other.state, version.state),
      );
      if (!isKnown) made.push({ ...version, from: ++moment, until: OPEN });
    }
    this.#versions.push(...made);
    return made;
  }

  acknowledge(made: Version[]) {
    this.#close(this.current.filter((version) => !made.includes(version)));
  }

  refuse(made: Version[]) {
    for (const version of made) version.isRefused = true;
  }

  /** For a step that is known to have changed nothing. */
  discard(made: Version[]) {
    this.#versions = this.#versions.filter((version) => !made.includes(version));
  }

  forgetRefused() {
    this.#versions = this.#versions.filter(({ isRefused }) => !isRefused);
  }

  /** What a crash may leave: with `mayLoseWrites`, any version since the last that was known to be durable. */
  afterCrash(mayLoseWrites: boolean) {
    return mayLoseWrites ? [...this.#versions] : this.#open;
  }

  get #open() {
    return this.#versions.filter(({ until }) => until === OPEN);
  }

  #close(versions: Version[]) {
    moment++;
    for (const version of versions) version.until = moment;
  }
}

/** Returns the versions that have the state that was found, and throws if there is none. */
export function matching(versions: Version[], found: unknown, owner: string) {
  const matches = versions.filter(({ state }) => isDeepStrictEqual(state, found));
  if (matches.length > 0) return matches;
  const allowed = versions.slice(-3).map(({ state }) => `\nallowed ${JSON.stringify(state)}`);
  throw new Error(`${owner} holds what the model does not allow\nfound   ${JSON.stringify(found)}${allowed.join('')}`);
}

/** Whether there was a moment at which each client had one of its versions. */
export function heldTogether(clients: Version[][]) {
  const heldAt = (at: number) =>
    clients.every((versions) => versions.some(({ from, until }) => from <= at && at < until));
  return clients.length === 0 || clients.flat().some(({ from }) => heldAt(from));
}
