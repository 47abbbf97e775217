/** One request, from the program's call until its promise is settled. */

import { randomUUID } from 'node:crypto';
import { ShardwellError } from '../../base/errors.js';
import type { Credentials } from './dialer.js';
import { type Effects, effectsOfMode, effectsOfSql } from './effects.js';
import { encode } from './encode.js';
import { watchLimits } from './limits.js';
import { type CallOptions, checkLimits } from './options.js';
import type { Request } from './types.js';

/** With other modes, a `dir` that is left out means all of them, or none. */
const TENANT_MODES: readonly unknown[] = [
  'sql',
  'begin',
  'batch',
  'list-objects',
  'history',
  'diff',
  'revert',
  'changes',
  'verify',
];

export class Call {
  readonly reply: Promise<Buffer>;
  readonly effects: Effects;
  /** Whether it is for the database in use. */
  readonly takesDir: boolean;
  /** Set if the server can be told to stop it. */
  readonly statementId: string | undefined;
  isSettled = false;
  isSent = false;
  sendings = 0;
  readonly #json: string;
  #resolve: (body: Buffer) => void = () => {};
  #reject: (error: unknown) => void = () => {};
  #stopWatching: (() => void) | undefined;

  /** With `login`, later calls are made with the token that it brings. */
  constructor(
    readonly request: Request,
    private readonly options: CallOptions,
    readonly login?: Credentials,
  ) {
    const { mode, sql, dir, object, to } = request;
    const { signal, timeoutMs } = options;
    checkLimits(options);
    this.effects = mode === 'sql' ? effectsOfSql(String(sql)) : effectsOfMode(mode, to);
    this.takesDir = dir === undefined && (object !== undefined || TENANT_MODES.includes(mode));
    this.statementId =
      mode === 'sql' && signal !== undefined && !('statement_id' in request) ? randomUUID() : undefined;
    const added = {
      timeout_ms: request.timeout_ms ?? timeoutMs,
      ...(this.statementId && { statement_id: this.statementId }),
    };
    this.#json = encode(
      signal === undefined && timeoutMs === undefined ? request : { ...request, ...added },
      'the request',
    );
    this.reply = new Promise((resolve, reject) => {
      [this.#resolve, this.#reject] = [resolve, reject];
    });
  }

  /** How the calls after it are written depends on its reply. */
  get isBarrier(): boolean {
    return this.effects.mayUse || this.login !== undefined;
  }

  /** The server parses `dir`, `mode` and `object` only once for a connection, if they come first. */
  lineFor(dir: string, token: string | undefined): string {
    const dirMember = this.takesDir ? `"dir":${JSON.stringify(dir)},` : '';
    const authMember = token === undefined || this.request.auth !== undefined ? '' : `,"auth":${JSON.stringify(token)}`;
    return `{${dirMember}${this.#json.slice(1, -1)}${authMember}}`;
  }

  /** Fails the call when its signal or its time says so, and then calls `onGivenUp`. */
  watch(onGivenUp: () => void): void {
    const { signal, timeoutMs } = this.options;
    if (signal === undefined && timeoutMs === undefined) return;
    try {
      this.#stopWatching = watchLimits(this.options, (error) => {
        this.cutShort(error);
        onGivenUp();
      });
    } catch (error) {
      this.fail(error);
    }
  }

  succeed(body: Buffer): void {
    this.#settle();
    this.#resolve(body);
  }

  fail(error: unknown): void {
    this.#settle();
    this.#reject(error);
  }

  /** Fails without the server's word. */
  cutShort(reason: ShardwellError): void {
    const hint = 'It may or may not have taken effect. Read what is stored before you send it again.';
    const isDoubtful = this.isSent && !this.effects.onlyReads && this.login === undefined;
    this.fail(
      isDoubtful
        ? Object.assign(new ShardwellError('outcome_unknown', reason.message, hint), { cause: reason })
        : reason,
    );
  }

  #settle(): void {
    this.isSettled = true;
    this.#stopWatching?.();
    this.#stopWatching = undefined;
  }
}

export function closedError(): ShardwellError {
  return new ShardwellError('closed', 'The database has been closed');
}
