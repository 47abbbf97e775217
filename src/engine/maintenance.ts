/** The engine's housekeeping, on a timer: checkpoints, compactions, and closing the tenants that nobody uses. */
import type { Journal } from '../storage/journal.js';
import type { Runtime } from './runtime.js';
import { unwrap } from './snapshots.js';
import type { Tenant } from './tenant.js';

/** Syncs share a few threads with the journal's, which must not be kept waiting. */
const CONCURRENT_CHECKPOINTS = 2;
/** When no request is being served. */
const CHECKPOINTS_AT_REST = 8;
/** A stop or a recovery must checkpoint every tenant that has changed, so with this many, one comes early. */
const MANY_CHANGED_TENANTS = 500;
const FEW_TENANTS = 256;
const IDLE_SHARES = 32;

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

  async checkpoint(tenants: readonly Tenant[], closing: boolean): Promise<void> {
    const queue = tenants.values();
    const work = async (): Promise<void> => {
      for (const tenant of queue) await tenant.checkpoint(closing);
    };
    (
      await Promise.allSettled(
        Array.from(
          { length: this.#cancelTimer === undefined || this.#stopped ? CHECKPOINTS_AT_REST : CONCURRENT_CHECKPOINTS },
          work,
        ),
      )
    ).forEach(unwrap);
  }

  async checkpointSoon(tenant: Tenant): Promise<void> {
    while (this.#running !== undefined) await this.#running;
    this.#run(() => this.checkpoint([tenant], false));
    await this.#running;
  }

  #tick(): void {
    const { host, options, links } = this.runtime;
    const tenants = [...this.tenants.values()];
    for (const tenant of tenants) tenant.dropAbandonedTables();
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
    const changed = tenants.filter((tenant) => tenant.hasUncheckpointedCommits).length;
    if (changed >= (overdue ? 1 : MANY_CHANGED_TENANTS)) this.#run(() => this.#checkpointAll());
    else if (wanting.length > 0) this.#run(() => this.checkpoint(wanting, false));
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
    await this.checkpoint(
      [...this.tenants.values()].filter((tenant) => tenant.hasUncheckpointedCommits || tenant.wantsCheckpoint),
      false,
    );
    await this.journal.releaseOldSegments();
    this.#lastCheckpointMs = this.runtime.host.clock.elapsed();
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
