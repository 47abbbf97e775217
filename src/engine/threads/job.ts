import type { Host } from '../../storage/host.js';
import type { Pace } from '../../storage/pacer.js';

/**
 * A front end's computation on plain data, such as parsing a request or merging results. It runs where it is asked
 * for if its input is small, and otherwise on a worker, whose entry point lists the jobs that it knows.
 */
export interface Job<Input, Output> {
  readonly name: string;
  run(input: Input, pace: Pace, host: Host): Promise<Output>;
}

export type AnyJob = Job<unknown, unknown>;

/** As the size of a job whose work cannot be told from its input. */
export const ALWAYS_ON_A_WORKER = Number.POSITIVE_INFINITY;
