/** The entry point of a worker thread: the engine's worker, with the jobs of the front ends. */

import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import type { Call, WorkerSetup } from './engine/messages.js';
import { prepareForTransfers } from './engine/messages.js';
import { type Lodging, yieldToMainThread } from './engine/node-threads.js';
import { ShardWorker } from './engine/worker/worker.js';
import { PROTOCOL_JOBS } from './protocol/jobs.js';
import { loadCodecs } from './storage/compression.js';
import type { Disk } from './storage/disk.js';
import { type Host, type Log, nodeHost } from './storage/host.js';
import { nodeDisk } from './storage/node-disk.js';
import { scratchDisk } from './storage/scratch-disk.js';
import { assert } from './values/errors.js';

function serve(port: MessagePort, setup: WorkerSetup, disk: Disk): void {
  const makeHost = (log: Log): Host => nodeHost(log, disk);
  const worker = new ShardWorker(setup, makeHost, PROTOCOL_JOBS, (notices, transfer) =>
    port.postMessage(notices, transfer),
  );
  port.on('message', (message: Call[] | Lodging) => {
    if (Array.isArray(message)) worker.receive(message);
    else serve(message.port, message.setup, scratchDisk(message.disk));
  });
  // Calls that were lost would never be answered. Ending the thread makes the server recover.
  port.on('messageerror', (error) => {
    throw error;
  });
}

prepareForTransfers();
yieldToMainThread();
await loadCodecs();
assert(parentPort !== null, 'this module runs in a worker thread');
serve(parentPort, workerData, nodeDisk);
