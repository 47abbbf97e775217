/** What the tenants and tables of one running engine share. */

import type { Host } from '../storage/host.js';
import type { CommitLog } from './commit-queue.js';
import type { EngineCounters } from './counters.js';
import type { Job } from './job.js';
import type { EngineOptions } from './options.js';
import type { WorkerLink } from './worker-link.js';

export interface Runtime {
  readonly options: EngineOptions;
  readonly host: Host;
  readonly links: readonly WorkerLink[];
  readonly commitLog: CommitLog;
  readonly counters: EngineCounters;
  /** Memory and disk may disagree: refuse writes until the engine has been rebuilt from the disk. */
  fail(error: unknown): void;
  /** `inputBytes` is a measure of the work: a small job runs on this thread. */
  runJob<Input, Output>(
    job: Job<Input, Output>,
    input: Input,
    inputBytes: number,
    tenant: string,
    timeoutMs?: number,
  ): Promise<Output>;
  /** Resolves when the tenant has had a checkpoint that began after this call. */
  checkpoint(tenant: string): Promise<void>;
}

/** One client's run of requests, which take effect in order. */
export class Session {
  /** Its requests that have seen or made commits not yet acknowledged. While there are any, it reads the newest state. */
  unsettled = 0;
}

/** The state that a read sees. */
export interface View {
  readonly snapshot: number;
  readonly catalogCommit: number;
  /** Whether it holds commits that are not acknowledged, and that a worker may still have in its queue. */
  readonly unsettled: boolean;
}

/** Who is asking, and for how long the work may run; 0 is no limit. */
export interface Caller {
  readonly session: Session;
  readonly timeoutMs: number;
  /** For a request that reads several times, all at one commit. */
  readonly view?: View | undefined;
}
