/** Workers as real threads. */
import { Worker } from 'node:worker_threads';
import { prepareForTransfers, type SpawnWorker } from './messages.js';

/** The young generation is sized so that the garbage of one large request dies there. */
const RESOURCE_LIMITS = { maxYoungGenerationSizeMb: 32 };

export function nodeThreads(entryPoint: URL): SpawnWorker {
  prepareForTransfers();
  return (setup, listener) => {
    const worker = new Worker(entryPoint, { workerData: setup, resourceLimits: RESOURCE_LIMITS });
    worker.on('message', (notices) => listener.onNotices(notices));
    worker.on('error', (error) => listener.onExit(error));
    worker.on('messageerror', (error) => listener.onExit(error));
    worker.on('exit', (code) => listener.onExit(new Error(`it exited with code ${code}`)));
    return {
      send: (calls, transfer) => worker.postMessage(calls, transfer),
      terminate: async () => void (await worker.terminate()),
    };
  };
}
