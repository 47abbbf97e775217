/**
 * Numbers one tenant's commits and sees them through in that order. Workers finish their parts in any order; a commit
 * goes to the journal only when it and all before it are complete, so the journal always holds a prefix of whole
 * commits. A commit that changed nothing leaves a gap in the numbers, and still waits for those before it, since its
 * answer may reveal them.
 */

import type { ShardwellError } from '../../base/errors.js';
import type { Clock } from '../../storage/host.js';
import type { Change, CommitPart, CommitRecord, Piece } from '../../storage/journal/commit-record.js';

const NO_CHANGES: readonly Change[] = [];
const NO_PARTS: readonly CommitPart[] = [];

interface SessionCount {
  unsettled: number;
}

export class Commit implements CommitRecord {
  changes = NO_CHANGES;
  parts = NO_PARTS;
  previous = 0;
  /** Set once some of it has gone to the journal ahead of the rest. */
  piece: Piece | undefined = undefined;
  complete = false;
  /** The journal frame that must be durable before this commit is acknowledged. */
  frame = 0;
  /** Its own number, or if it has changed nothing, that of the last commit that did. */
  lastChange = 0;
  next: Commit | undefined = undefined;

  constructor(
    readonly tenant: Buffer,
    readonly commit: number,
    readonly timeMs: number,
    /** Called once: with nothing when the commit is acknowledged, or with why it never will be. */
    readonly onSettled: (refusal?: ShardwellError) => void,
    private readonly session: SessionCount | undefined,
  ) {
    if (session !== undefined) session.unsettled++;
  }

  end(refusal?: ShardwellError): void {
    if (this.session !== undefined) this.session.unsettled--;
    this.onSettled(refusal);
  }
}

export interface CommitLog {
  /** Returns the frame that will hold the record. */
  append(record: CommitRecord): number;
  /** Commits in frames up to this one may be acknowledged. */
  readonly acknowledgedFrame: number;
  /** Asks for `queue.settle()` to be called when that has risen. */
  watch(queue: CommitQueue): void;
  /** Resolves when all that was appended is durable, or never will be. */
  drain(): Promise<void>;
}

export class CommitQueue {
  /** The last number handed out. */
  assigned: number;
  /** Every commit up to this one is acknowledged, so a read here reveals nothing that a crash could take back. */
  settled: number;
  /** The last commit that changed something. */
  journalled: number;
  /** The last of those that is acknowledged. The number of any other may be handed out again after a restart. */
  lastChange: number;
  /** The last commit that recovery took from the journal. */
  replayed = 0;
  readonly #tenant: Buffer;
  readonly #onChange = new Set<() => void>();
  /** A list of the unsettled commits; those before `#unjournalled` are in the journal. */
  #first: Commit | undefined;
  #unjournalled: Commit | undefined;
  #last: Commit | undefined;
  #lastFrame = 0;
  /** Large commits that wait for those before them to go to the journal. */
  readonly #awaitingTurn: (() => void)[] = [];
  #start: 'unsure' | 'syncing' | 'durable';
  #refusal: ShardwellError | undefined;

  constructor(
    tenant: string,
    start: number,
    private readonly log: CommitLog,
    private readonly clock: Clock,
    /**
     * The first record names `start` as the commit before it, so the manifest that says so must be durable first. If
     * that fails, this stops the queue.
     */
    private readonly makeStartDurable: () => Promise<void>,
  ) {
    this.#tenant = Buffer.from(tenant);
    this.assigned = this.settled = this.journalled = this.lastChange = start;
    this.#start = start === 0 ? 'durable' : 'unsure';
  }

  /** Why no more commits are taken, once that is so. */
  get refusal(): ShardwellError | undefined {
    return this.#refusal;
  }

  /** The last commit that has begun, unless it is settled. */
  get newest(): Commit | undefined {
    return this.#last;
  }

  /** For recovery: a commit that is in the journal already has been applied. */
  skipTo(commit: number): void {
    this.assigned = this.settled = this.journalled = this.lastChange = this.replayed = commit;
  }

  /** The session counts it as unsettled meanwhile. */
  begin(onSettled: Commit['onSettled'], session?: SessionCount): Commit {
    if (this.#refusal !== undefined) throw this.#refusal;
    const commit = new Commit(this.#tenant, ++this.assigned, this.clock.now(), onSettled, session);
    if (this.#last !== undefined) this.#last.next = commit;
    this.#last = commit;
    this.#first ??= commit;
    this.#unjournalled ??= commit;
    return commit;
  }

  /** Runs `work` as a commit, which `work` fills in, and resolves when that is acknowledged. */
  async run<Result>(work: (commit: Commit) => Promise<Result>, session?: SessionCount): Promise<Result> {
    let onSettled: Commit['onSettled'] = () => {};
    const settled = new Promise<ShardwellError | undefined>((resolve) => {
      onSettled = resolve;
    });
    const commit = this.begin(onSettled, session);
    const [outcome] = await Promise.allSettled([work(commit)]);
    commit.complete = true;
    this.advance();
    const refusal = await settled;
    if (refusal !== undefined) throw refusal;
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  }

  /** Resolves when every commit begun so far is acknowledged. */
  async whenSettled(): Promise<void> {
    if (this.settled < this.assigned) await this.run(async () => {});
  }

  /**
   * Sends part of a large commit ahead, with any changes to the catalog so far. It takes effect only with the rest.
   * At most two pieces wait for the disk.
   */
  async appendPiece(commit: Commit, parts: readonly CommitPart[]): Promise<void> {
    await this.log.drain();
    while (this.#refusal === undefined && (this.#unjournalled !== commit || !this.#isStartDurable())) {
      await new Promise<void>((resolve) => this.#awaitingTurn.push(resolve));
    }
    if (this.#refusal !== undefined) return;
    const { tenant, timeMs, changes, piece: { number } = { number: 0 } } = commit;
    const piece = { number, isLast: false };
    this.log.append({ tenant, commit: commit.commit, timeMs, previous: this.journalled, changes, parts, piece });
    [commit.changes, commit.piece] = [NO_CHANGES, { number: number + 1, isLast: true }];
  }

  /** Call after completing commits. */
  advance(): void {
    if (this.#refusal !== undefined) return;
    for (let commit = this.#unjournalled; commit?.complete; commit = commit.next) {
      if (commit.parts.length > 0 || commit.changes.length > 0 || commit.piece !== undefined) {
        if (!this.#isStartDurable()) break;
        commit.previous = this.journalled;
        this.journalled = commit.commit;
        this.#lastFrame = this.log.append(commit);
      }
      commit.frame = this.#lastFrame;
      commit.lastChange = this.journalled;
      this.#unjournalled = commit.next;
    }
    this.#wakeLargeCommits();
    this.settle();
  }

  settle(): void {
    const { acknowledgedFrame } = this.log;
    const { lastChange } = this;
    let commit = this.#first;
    for (
      ;
      commit !== undefined && commit !== this.#unjournalled && commit.frame <= acknowledgedFrame;
      commit = this.#first
    ) {
      this.#first = commit.next;
      if (commit === this.#last) this.#last = undefined;
      // A transaction may hold on to this commit, and must not keep all later ones alive.
      commit.next = undefined;
      this.settled = commit.commit;
      this.lastChange = commit.lastChange;
      commit.end();
    }
    if (commit !== this.#unjournalled) this.log.watch(this);
    if (this.lastChange > lastChange) this.#announce();
  }

  /** Calls back whenever `lastChange` rises, and when commits stop. Returns a function that ends this. */
  listen(onChange: () => void): () => void {
    this.#onChange.add(onChange);
    return () => void this.#onChange.delete(onChange);
  }

  /** If it is not, `advance` is called once it is. */
  #isStartDurable(): boolean {
    if (this.#start === 'unsure') {
      this.#start = 'syncing';
      void this.makeStartDurable().then(() => {
        this.#start = 'durable';
        this.advance();
      });
    }
    return this.#start === 'durable';
  }

  #wakeLargeCommits(): void {
    if (this.#awaitingTurn.length > 0) for (const resume of this.#awaitingTurn.splice(0)) resume();
  }

  #announce(): void {
    if (this.#onChange.size > 0) for (const onChange of this.#onChange) onChange();
  }

  /** Takes no more commits, and sends no more to the journal. Those that are there may still become durable. */
  stop(refusal: ShardwellError): void {
    this.#refusal ??= refusal;
    this.#wakeLargeCommits();
    this.#announce();
  }

  /** After `stop`, once the journal has done all that it will. */
  refuseUnsettled(): void {
    this.settle();
    const first = this.#first;
    this.#first = this.#unjournalled = this.#last = undefined;
    for (let commit = first; commit !== undefined; commit = commit.next) commit.end(this.#refusal);
  }
}
