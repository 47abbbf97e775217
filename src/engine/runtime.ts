/** What the tenants and tables of one running engine share. */

import type { Mutex } from '../base/mutex.js';
import type { Host } from '../storage/host.js';
import type { AccessChange } from '../storage/journal/commit-record.js';
import type { CommitLog } from './commit/commit-queue.js';
import type { EngineCounters } from './counters.js';
import type { EngineOptions } from './options.js';
import type { Session } from './session.js';
import type { Job } from './threads/job.js';
import type { LoopBudget } from './threads/loop-budget.js';
import type { Ticket } from './threads/messages.js';
import type { WorkerLink } from './threads/worker-link.js';

/** What the engine needs of the files of access, whose changes it journals. */
export interface AccessStore {
  /** Held for each change. */
  readonly changes: Mutex;
  journalTo(journal: (change: AccessChange) => Promise<void>): void;
  hasTokens(dir: string, object: string): boolean;
  /**
   * In the turn: runs a commit with the changes that end the tokens of these objects, or else of the whole tenant. They
   * stay if it fails.
   */
  withoutTokens<Result>(
    dir: string,
    objects: readonly string[] | undefined,
    commit: (changes: readonly AccessChange[]) => Promise<Result>,
  ): Promise<Result>;
  /** Such a commit is being made or replayed: its tokens open nothing from now on. */
  suspendTokens(change: AccessChange): void;
  /** It is durable. This may be repeated. */
  endTokens(change: AccessChange): Promise<void>;
  /** A change of no tenant's is in the journal, and a crash may have kept it from its file. */
  redo(change: AccessChange): Promise<void>;
}

export interface Runtime {
  readonly access: AccessStore;
  readonly options: EngineOptions;
  readonly host: Host;
  readonly links: readonly WorkerLink[];
  readonly commitLog: CommitLog;
  readonly counters: EngineCounters;
  /** For the finds that this thread answers by itself. */
  readonly findBudget: LoopBudget;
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
  /** Resolves when every commit that is acknowledged now is durable, whatever SYNC says. */
  whenDurable(): Promise<void>;
  /** Resolves when the tenant has had a checkpoint that began after this call, or else one that holds this commit. */
  checkpoint(tenant: string, commit?: number): Promise<void>;
}

/** The state that a read sees. */
export interface View {
  readonly snapshot: number;
  /** Whether it holds commits that are not acknowledged, and that a worker may still have in its queue. */
  readonly unsettled: boolean;
  /** The time that expiries are judged by. */
  readonly nowMs: number;
  /** In a transaction: notes that it uses a table with these workers, and gives the ticket for that. */
  readonly enter?: ((tableId: number, links: readonly WorkerLink[], isNoted?: boolean) => Ticket) | undefined;
}

/** For a read that need not hold at its transaction's commit, whatever the isolation. */
export function unnoted(view: View): View {
  const { enter } = view;
  return { ...view, enter: enter && ((tableId, links) => enter(tableId, links, false)) };
}

/** A transaction, as a read sees it. */
export interface ReadScope {
  /** Runs one statement in its turn. */
  read<Answer>(run: (view: View) => Promise<Answer>): Promise<Answer>;
}

/** Who is asking, and for how long the work may run; 0 is no limit. */
export interface Caller {
  readonly session: Session;
  readonly timeoutMs: number;
  /** For a request that reads several times, all at one commit. */
  readonly view?: View | undefined;
  readonly transaction?: ReadScope | undefined;
}
