/** The entry point of a worker thread: the engine's worker, with the jobs of the front ends. */

import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { assert } from './base/errors.js';
import type { Call, WorkerSetup } from './engine/threads/messages.js';
import { prepareForTransfers } from './engine/threads/messages.js';
import { type GuestSetup, yieldToMainThread } from './engine/threads/node-threads.js';
import { ShardWorker } from './engine/worker/worker.js';
import { FRONTEND_JOBS } from './frontends/json/jobs.js';
import type { Disk } from './storage/disk/disk.js';
import { nodeDisk } from './storage/disk/node-disk.js';
import { scratchDisk } from './storage/disk/scratch-disk.js';
import { type Host, type Log, nodeHost } from './storage/host.js';
import { loadCodecs } from './storage/shard/compression.js';

function serve(port: MessagePort, setup: WorkerSetup, disk: Disk): void {
  const makeHost = (log: Log): Host => nodeHost(log, disk);
  const worker = new ShardWorker(setup, makeHost, FRONTEND_JOBS, (notices, transfer) =>
    port.postMessage(notices, transfer),
  );
  port.on('message', (message: Call[] | GuestSetup) => {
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
