import { Histogram } from '../base/histogram.js';

/** What the engine has done since the server started, through all of its lives. */
export class EngineCounters {
  /** Reads that the main thread has answered from the workers' caches. */
  sharedHits = 0;
  checkpoints = 0;
  compactions = 0;
  reclaimedBytes = 0;
  /** Of writing and syncing one journal frame. */
  readonly syncs = new Histogram();
}
