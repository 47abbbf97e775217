/** The engine's housekeeping, on a timer: checkpoints, compactions, and closing the tenants that nobody uses. */

import type { Journal } from '../storage/journal/journal.js';
import type { Runtime } from './runtime.js';
import { allEnded } from './snapshots.js';
import type { StrandedTenants } from './stranded.js';
import type { Tenant } from './tenant.js';

/** Syncs share a few threads with the journal's, which must not be kept waiting. */
const CONCURRENT_CHECKPOINTS = 2;
/** When no request is being served. */
const CHECKPOINTS_AT_REST = 8;

const FEW_TENANTS = 256;
const IDLE_SHARES = 32;

/** The tenants whose commits are still only in the journal of an earlier start. */
export interface Deferred {
  readonly commits: ReadonlyMap<string, unknown>;
  /** Replays them. */
  open(name: string): Tenant;
}

export class Maintenance {
  #running: Promise<void> | undefined;
  #cancelTimer: (() => void) | undefined;
  #stopped = false;
  #rounds = 0;
  #lastCheckpointMs: number;

  constructor(
    private readonly runtime: Runtime,
    private readonly tenants: Map<string, Tenant>,
    private readonly journal: Journal,
    private readonly deferred: Deferred,
    private readonly stranded: StrandedTenants,
  ) {
    this.#lastCheckpointMs = runtime.host.clock.elapsed();
  }

  start(): void {
    this.#cancelTimer = this.runtime.host.clock.after(this.runtime.options.tuning.maintenanceIntervalMs, () => {
      this.start();
      this.#tick();
    });
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#cancelTimer?.();
    await this.#running;
  }

  onJournalGrown(): void {
    if (this.journal.bytesInSegment >= this.runtime.options.tuning.checkpointBytes) {
      this.#run(() => this.#checkpointAll());
    }
  }

  /** For a start or a stop, when no request is being served. */
  checkpointAtRest(tenants: readonly Tenant[], closing: boolean): Promise<void> {
    return checkpointEach(tenants.values(), closing, CHECKPOINTS_AT_REST);
  }

  async checkpointSoon(tenant: Tenant, commit: number): Promise<void> {
    while (this.#running !== undefined) await this.#running;
    if (tenant.checkpointed < commit) this.#run(() => tenant.checkpoint(false));
    await this.#running;
  }

  #tick(): void {
    const { host, options, links } = this.runtime;
    const tenants = [...this.tenants.values()];
    for (const tenant of tenants) tenant.tend(this.#running !== undefined);
    if (this.#running === undefined) for (const tenant of tenants) this.#closeIfIdle(tenant);

    // With thousands of tenants, each round takes those in use and a share of the others.
    const turn = this.#rounds++;
    const due = [...this.tenants.values()].filter(
      (tenant, place) => tenant.idleRounds <= 2 || place % IDLE_SHARES === turn % IDLE_SHARES,
    );
    const retentions = (tenants.length > FEW_TENANTS ? due : tenants).map((tenant) => tenant.retention);
    for (const link of retentions.length > 0 ? links : []) {
      link.call('maintain', retentions).catch((error) => this.runtime.fail(error));
    }

    const overdue = host.clock.elapsed() - this.#lastCheckpointMs >= options.tuning.checkpointIntervalMs;
    const wanting = tenants.filter((tenant) => tenant.wantsCheckpoint);
    if (this.deferred.commits.size > 0 || (overdue && tenants.some((tenant) => tenant.hasUncheckpointedCommits))) {
      this.#run(() => this.#checkpointAll());
    } else if (wanting.length > 0) {
      this.#run(() => checkpointEach(this.#untilStopped(wanting), false, CONCURRENT_CHECKPOINTS));
    }
  }

  #run(work: () => Promise<void>): void {
    if (this.#running !== undefined || this.#stopped) return;
    this.#running = work()
      .catch((error) => this.runtime.fail(error))
      .finally(() => {
        this.#running = undefined;
      });
  }

  /** Every commit in the old segments was begun before the tenants are listed, so their checkpoints hold it. */
  async #checkpointAll(): Promise<void> {
    await this.journal.startSegment();
    const changed = [...this.tenants.values()].filter(
      (tenant) => tenant.hasUncheckpointedCommits || tenant.wantsCheckpoint,
    );
    await checkpointEach(
      this.#untilStopped([...changed, ...this.deferred.commits.keys()]),
      false,
      CONCURRENT_CHECKPOINTS,
    );
    if (this.#stopped) return;
    await this.stranded.carryForward(this.journal);
    await this.journal.releaseOldSegments();
    this.#lastCheckpointMs = this.runtime.host.clock.elapsed();
  }

  *#untilStopped(tenants: readonly (Tenant | string)[]): Generator<Tenant> {
    for (const tenant of tenants) {
      if (this.#stopped) return;
      yield typeof tenant === 'string' ? this.deferred.open(tenant) : tenant;
    }
  }

  #closeIfIdle(tenant: Tenant): void {
    const { idleTenantMs, maintenanceIntervalMs } = this.runtime.options.tuning;
    if (tenant.isBusy) tenant.idleRounds = 0;
    if (
      tenant.idleRounds++ * maintenanceIntervalMs < idleTenantMs ||
      tenant.hasUncheckpointedCommits ||
      tenant.wantsCheckpoint
    ) {
      return;
    }
    this.tenants.delete(tenant.name);
    tenant.close();
  }
}

async function checkpointEach(
  queue: Iterable<Tenant> & Iterator<Tenant>,
  closing: boolean,
  atOnce: number,
): Promise<void> {
  const work = async (): Promise<void> => {
    for (const tenant of queue) await tenant.checkpoint(closing);
  };
  await allEnded(Array.from({ length: atOnce }, work));
}
