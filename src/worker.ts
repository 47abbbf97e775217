/** The entry point of a worker thread: the engine's worker, with the jobs of the front ends. */

import { parentPort, workerData } from 'node:worker_threads';
import type { WorkerSetup } from './engine/messages.js';
import { prepareForTransfers } from './engine/messages.js';
import { yieldToMainThread } from './engine/node-threads.js';
import { ShardWorker } from './engine/worker/worker.js';
import { PROTOCOL_JOBS } from './protocol/jobs.js';
import { warmUp } from './server/warm-up.js';
import { loadCodecs } from './storage/compression.js';
import { nodeHost } from './storage/host.js';
import { assert } from './values/errors.js';

prepareForTransfers();
yieldToMainThread();
await loadCodecs();
const port = parentPort;
assert(port !== null, 'this module runs in a worker thread');
const setup: WorkerSetup = workerData;
const worker = new ShardWorker(setup, nodeHost, PROTOCOL_JOBS, (notices, transfer) =>
  port.postMessage(notices, transfer),
);
port.on('message', (calls) => worker.receive(calls));
// Calls that were lost would never be answered. Ending the thread makes the server recover.
port.on('messageerror', (error) => {
  throw error;
});

if (setup.options.warmsUp) {
  warmUp(
    nodeHost(() => {}),
    'worker',
  );
}
