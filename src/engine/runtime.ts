/** What the tenants and tables of one running engine share. */
import type { Host } from '../storage/host.js';
import type { CommitLog } from './commit-queue.js';
import type { EngineOptions } from './options.js';
import type { WorkerLink } from './worker-link.js';

export interface Runtime {
  readonly options: EngineOptions;
  readonly host: Host;
  readonly links: readonly WorkerLink[];
  readonly commitLog: CommitLog;
  /** Memory and disk may disagree: refuse writes until the engine has been rebuilt from the disk. */
  fail(error: unknown): void;
}

/** One client's run of requests, which take effect in order. */
export class Session {
  /** Its requests that have seen or made commits not yet acknowledged. While there are any, it reads the newest state. */
  unsettled = 0;
}

/** Who is asking, and for how long the work may run; 0 is no limit. */
export interface Caller {
  readonly session: Session;
  readonly timeoutMs: number;
}
