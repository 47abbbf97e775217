/** Takes a request through its checks, in the protocol's order, to its mode's handler. */

import { FailureBrake } from '../../access/failures.js';
import type { ErrorCode } from '../../base/errors.js';
import { assert, didYouMean, excerpt, ShardwellError, toFailure } from '../../base/errors.js';
import type { Supervisor } from '../../engine/supervisor.js';
import type { TenantTraffic } from '../../session/activity.js';
import { auditLine } from '../../session/audit.js';
import type { Services } from '../../session/context.js';
import type { Log } from '../../storage/host.js';
import { auditSubject, isAudited } from './audited-requests.js';
import { Call, type JsonClient, type Mode } from './call.js';
import { checkFitsTransaction, checkParameters, refusalOf } from './checks.js';
import { runWrite } from './constrained-writes.js';
import { MODES } from './modes.js';
import { type ErrorReply, errorCodeOf, errorReply, type Reply } from './reply.js';
import type { Request } from './request.js';

type Refusable = Pick<JsonClient, 'peer' | 'hold' | 'release'>;

export class Dispatcher {
  readonly #brake: FailureBrake;

  constructor(
    readonly supervisor: Supervisor,
    readonly services: Services,
    private readonly log: Log,
  ) {
    this.#brake = new FailureBrake(services.activity.clock, (address) =>
      log(
        'warn',
        `slowing the refusals of ${address || 'an unknown address'}, which keeps coming without a valid token`,
      ),
    );
  }

  modeOf(request: Request): Mode | undefined {
    return MODES.get(request.name('mode') ?? '');
  }

  /** Throws, or rejects, if the request fails; `replyToError` makes the reply for that. */
  dispatch(request: Request, mode: Mode | undefined, client: JsonClient): Reply | Promise<Reply> {
    const { activity } = this.services;
    const startMs = activity.clock.elapsed();
    if (this.supervisor.runningEngine === undefined) endTransactionIfAsked(request, mode, client);
    const call = new Call(request, client, this.supervisor.engine, this);
    const error = refusalOf(call, mode);
    if (error !== undefined) {
      activity.record(mode?.name ?? 'unknown', startMs, error.code, undefined);
      // Strangers could fill the log.
      if (mode !== undefined && isAudited(mode) && this.#isKnown(call.token)) {
        this.log('audit', auditLine(auditSubject(call, mode), error.code));
      }
      return this.#refuse(client, call.token, error);
    }
    let audit: string | undefined;
    try {
      const known = checkRequest(call, mode);
      if (isAudited(known)) audit = auditSubject(call, known);
      const traffic = admit(call, known);
      const reply = known.permission === 'rw' && known.turn !== 'alone' ? runWrite(call, known) : known.run(call);
      if (reply instanceof Promise) this.#watch(reply, call, known, startMs, audit, traffic);
      else this.#end(call, known, startMs, audit, errorCodeOf(reply));
      return reply;
    } catch (error) {
      this.#end(call, mode, startMs, audit, toFailure(error).code);
      throw error;
    }
  }

  /** For what is no JSON request. Nothing, if the peer may read the whole server; otherwise it throws or rejects. */
  refuseUnlessReadsAll(client: Refusable): Promise<never> | undefined {
    const { access } = this.services;
    const credentials = { peer: client.peer, token: client.peer.token };
    if (access.allows(credentials, 'r', {})) return undefined;
    return this.#refuse(client, credentials.token, access.refusal(credentials, 'r', {}));
  }

  /** Fails with the error: at once, or later if the address keeps failing. Its connection waits as long. */
  #refuse(client: Refusable, token: string | undefined, error: ShardwellError): Promise<never> {
    const delayMs = this.#isKnown(token) ? 0 : this.#brake.delayMs(client.peer.address, token);
    if (delayMs === 0) throw error;
    return new Promise((_, reject) => {
      client.hold(error);
      this.services.activity.clock.after(delayMs, () => {
        client.release(error);
        reject(error);
      });
    });
  }

  write(call: Call): Reply | Promise<Reply> {
    const mode = this.modeOf(call.request);
    assert(mode !== undefined, 'a request that has been admitted has a mode');
    return runWrite(call, mode);
  }

  replyToError(error: unknown): ErrorReply {
    this.report(error);
    return errorReply(error);
  }

  /** Logs an error if it is the server's fault rather than the client's. */
  report(error: unknown): void {
    const { code, message } = toFailure(error);
    if (code === 'internal_error') this.log('error', error instanceof Error ? String(error.stack) : message);
    else if (code === 'data_damaged' || code === 'disk_error') this.log('error', message);
  }

  #isKnown(token: string | undefined): boolean {
    return this.services.access.knows(token);
  }

  #watch(
    reply: Promise<Reply>,
    call: Call,
    mode: Mode,
    startMs: number,
    audit: string | undefined,
    traffic: TenantTraffic | undefined,
  ): void {
    const count = (change: number): void =>
      this.services.activity.countRunning(change, mode.permission === 'rw', traffic, mode.turn === 'scan');
    count(1);
    reply.then(
      (answer) => {
        count(-1);
        this.#end(call, mode, startMs, audit, errorCodeOf(answer));
      },
      (error) => {
        count(-1);
        this.#end(call, mode, startMs, audit, toFailure(error).code);
      },
    );
  }

  #end(
    call: Call,
    mode: Mode | undefined,
    startMs: number,
    audit: string | undefined,
    code: ErrorCode | undefined,
  ): void {
    this.services.activity.record(mode?.name ?? 'unknown', startMs + call.waitedMs, code, call);
    call.client.transaction?.touch();
    if (audit !== undefined) this.log('audit', auditLine(audit, code));
  }
}

/** Even with no engine to answer them, commit and rollback leave the connection outside its transaction. */
function endTransactionIfAsked(request: Request, mode: Mode | undefined, client: JsonClient): void {
  if (mode?.name !== 'commit' && (mode?.name !== 'rollback' || request.has('to'))) return;
  client.transaction?.rollBack();
  client.transaction = undefined;
}

/**
 * Holds the request to its tenant's limits. A tenant must not be able to keep the operator's own work out with them.
 */
function admit(call: Call, mode: Mode): TenantTraffic | undefined {
  if (!call.access.hasTenant(call.dir) || mode.scope === 'server' || mode.checksItself) return undefined;
  if (mode.steersTransaction && call.client.transaction !== undefined) return undefined;
  if ((mode.permission === 'rwx' || mode.permission === 'create') && call.isOperator) {
    return undefined;
  }
  const traffic = call.services.activity.trafficOf(call.dir);
  traffic.admit(call.request.byteLength, mode.turn === 'scan');
  call.engine.tenant(call.dir).allowance.admitRequest();
  return traffic;
}

function checkRequest(call: Call, mode: Mode | undefined): Mode {
  const { request } = call;
  const needsObject = mode === undefined || (mode.namesObject ?? mode.scope === 'object');
  if (
    needsObject &&
    (call.dir === '' || call.object === '' || (mode === undefined && request.name('mode') === undefined))
  ) {
    const name = request.name('mode');
    const hint = mode === undefined && name !== undefined ? unknownMode(name).hint : undefined;
    throw new ShardwellError('missing_parameter', 'Missing mode, dir, or object', hint);
  }
  if (mode === undefined) {
    void call.table;
    throw unknownMode(request.name('mode') ?? '');
  }
  checkParameters(call, mode);
  checkFitsTransaction(call, mode);
  return mode;
}

function unknownMode(name: string): ShardwellError {
  return new ShardwellError('unknown_mode', `Unknown mode: ${excerpt(name)}`, didYouMean(name, MODES.keys()));
}
