/** What a mode's handler is given, and how a mode is declared. */

import type { Access, Credentials } from '../access/access.js';
import type { Permission } from '../access/tokens.js';
import type { Engine } from '../engine/engine.js';
import { whenFilesCounted } from '../engine/file-usage.js';
import type { Job } from '../engine/job.js';
import type { Caller, Session } from '../engine/runtime.js';
import type { Table } from '../engine/table.js';
import type { Tenant } from '../engine/tenant.js';
import type { Throttle } from '../storage/lane.js';
import type { StoredFiles } from '../storage/stored-files.js';
import { objectNotFound } from '../storage/table-store.js';
import { didYouMean, excerpt, ShardwellError } from '../values/errors.js';
import { checkName } from '../values/names.js';
import type { Activity } from './activity.js';
import type { Reply } from './reply.js';
import { badParameter, type Request } from './request.js';

export interface Mode {
  readonly name: string;
  readonly permission: Permission;
  /** What the caller's token must cover. */
  readonly scope: 'object' | 'tenant' | 'server' | 'object or tenant';
  /** For a mode that needs `rwx` and changes nothing, and so leaves no audit line. */
  readonly onlyReads?: boolean;
  /** Modes that manage access are refused as `unauthorized`, all others as `auth failed`. */
  readonly managesAccess?: boolean;
  /** Whether `dir` and `object` must be given. By default they must for the scope `object`. */
  readonly namesObject?: boolean;
  /** Beside `mode`, `dir`, `object`, `auth` and `timeout_ms`. */
  readonly parameters: readonly string[];
  /** The parameter, if any, that names a file on the server. */
  readonly serverFile?: string;
  /**
   * How it takes its turn among a connection's requests.
   * `point`, and `scan`, of which fewer may overlap: it has its place in the order once `run` returns, unless it
   * uses `inOrder`. `alone`: it starts when those before it have ended, and those after it wait for its end.
   */
  readonly turn: 'point' | 'scan' | 'alone';
  readonly run: (call: Call) => Reply | Promise<Reply>;
}

export interface Limits {
  /** The default for `limit`. */
  readonly globalLimit: number;
  readonly timeoutMs: number;
}

/** What all requests share, through every life of the engine. */
export interface Services {
  readonly access: Access;
  readonly limits: Limits;
  readonly files: StoredFiles;
  /** Backups and restores, which hold files open for long. */
  readonly copies: Throttle;
  readonly activity: Activity;
  /** The text for Prometheus. */
  readonly metrics: () => Promise<string>;
}

export interface Peer {
  readonly address: string;
  /** Not so for an address that stands for someone else, such as a proxy's. */
  readonly mayBeTrusted: boolean;
  /** For requests that have no `auth`. */
  readonly token?: string | undefined;
}

/** One connection, as the protocol sees it. */
export interface Client {
  readonly peer: Peer;
  readonly session: Session;
  /** No later request starts until `release` is called for the same holder. */
  hold(holder: object): void;
  release(holder: object): void;
  /** Says that the reply to the request being started may be this large. */
  expect(bytes: number): void;
}

export class Call implements Caller, Credentials {
  readonly session: Session;
  readonly address: string;
  readonly access: Access;
  readonly dir: string;
  readonly object: string;
  timeoutMs: number;

  constructor(
    readonly request: Request,
    private readonly client: Client,
    readonly engine: Engine,
    readonly services: Services,
  ) {
    this.session = client.session;
    this.address = client.peer.mayBeTrusted ? client.peer.address : '';
    this.dir = request.name('dir') ?? '';
    this.object = request.name('object') ?? '';
    this.access = services.access;
    this.timeoutMs = services.limits.timeoutMs;
  }

  get peer(): Peer {
    return this.client.peer;
  }

  get token(): string | undefined {
    return this.request.text('auth') ?? this.client.peer.token;
  }

  get tenant(): Tenant {
    if (this.access.hasTenant(this.dir)) return this.engine.tenant(this.dir);
    checkName('dir', this.dir);
    throw new ShardwellError('unknown_dir', `Unknown dir: ${this.dir}`);
  }

  get table(): Table {
    return this.tableNamed(this.object);
  }

  /** The caller must have been authorised for it. */
  tableNamed(object: string): Table {
    const { tenant } = this;
    const table = tenant.table(object);
    if (table !== undefined) return table;
    checkName('object', object);
    const mayList = this.access.allows(this, 'r', { dir: this.dir });
    throw objectNotFound(excerpt(object), mayList ? didYouMean(object, tenant.tableNames) : undefined);
  }

  get offset(): number {
    const offset = this.request.integer('offset') ?? 0;
    if (offset < 0) throw badParameter('offset', '0 or more');
    return offset;
  }

  /** The request's own limit, if it sets one. */
  get givenLimit(): number | undefined {
    const limit = this.request.integer('limit') ?? 0;
    return limit > 0 ? limit : undefined;
  }

  get limit(): number {
    return this.givenLimit ?? this.services.limits.globalLimit;
  }

  /**
   * For a request that needs to `prepare` before it can `enter` the order of reads and writes. The connection's next
   * request starts when `enter` has returned, without waiting for its promise.
   */
  async inOrder<Prepared, Result>(
    prepare: () => Promise<Prepared>,
    enter: (prepared: Prepared) => Promise<Result>,
  ): Promise<Result> {
    // `enter` may wait once more, and must then not be released from here.
    const turn = {};
    this.client.hold(turn);
    try {
      return enter(await prepare());
    } finally {
      this.client.release(turn);
    }
  }

  /** Runs a write at once, unless the object is in the last step of a rebuild, or the quota has files to count. */
  whenWritable<Result>(write: (call: Call) => Result | Promise<Result>): Result | Promise<Result> {
    const gate = this.table.gate ?? whenFilesCounted(this.tenant);
    return gate === undefined
      ? write(this)
      : this.inOrder(
          () => gate,
          async () => this.whenWritable(write),
        );
  }

  /** For a change to the object as a whole. Such changes run one at a time. */
  altering<Result>(change: (table: Table) => Promise<Result>): Promise<Result> {
    void this.table;
    return this.tenant.inTurn(this.object, () => change(this.recheck('rwx')));
  }

  /** After a wait: the object may have been dropped, with the caller's token, and made again. */
  recheck(permission: Permission): Table {
    if (!this.access.allows(this, permission, this)) throw authFailed();
    return this.table;
  }

  /** For a reply that may hold a whole record. */
  expectRecord(table: Table): void {
    this.client.expect(table.schema.layout.maxBytes);
  }

  runJob<Input, Output>(job: Job<Input, Output>, input: Input, inputBytes: number): Promise<Output> {
    return this.engine.runJob(job, input, inputBytes, this.dir, this.timeoutMs);
  }
}

export function authFailed(): ShardwellError {
  return new ShardwellError('auth_failed', 'auth failed');
}
