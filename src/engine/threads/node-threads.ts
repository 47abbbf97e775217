/** Workers as real threads. */
import { getPriority, setPriority } from 'node:os';
import { MessageChannel, type MessagePort, Worker } from 'node:worker_threads';
import {
  prepareForTransfers,
  type SpawnWorker,
  type WorkerListener,
  type WorkerSetup,
  type WorkerThread,
} from './messages.js';

/** The young generation is sized so that the garbage of one large request dies there. */
const RESOURCE_LIMITS = { maxYoungGenerationSizeMb: 32 };

export function nodeThreads(entryPoint: URL): SpawnWorker {
  prepareForTransfers();
  // The loaders, and such flags as --input-type, of a program that embeds the engine are not meant for its threads.
  const execArgv = process.execArgv.filter((flag) => /^--(cpu|heap)-prof(=|$|-[\w-]+=)/.test(flag));
  return (setup, listener) => {
    const worker = new Worker(entryPoint, { workerData: setup, execArgv, resourceLimits: RESOURCE_LIMITS });
    worker.on('message', (notices) => listener.onNotices(notices));
    worker.on('error', (error) => listener.onExit(error));
    worker.on('messageerror', (error) => listener.onExit(error));
    worker.on('exit', (code) => listener.onExit(new Error(`it exited with code ${code}`)));
    return {
      send: (calls, transfer) => worker.postMessage(calls, transfer),
      terminate: async () => void (await worker.terminate()),
      addGuest: (...guest) => addGuest(worker, ...guest),
    };
  };
}

export interface GuestSetup {
  readonly port: MessagePort;
  readonly setup: WorkerSetup;
  readonly disk: SharedArrayBuffer;
}

function addGuest(worker: Worker, setup: WorkerSetup, listener: WorkerListener, disk: SharedArrayBuffer): WorkerThread {
  const { port1: near, port2: port } = new MessageChannel();
  near.on('message', (notices) => listener.onNotices(notices));
  near.on('messageerror', (error) => listener.onExit(error));
  near.on('close', () => listener.onExit(new Error('its thread has ended')));
  worker.postMessage({ port, setup, disk } satisfies GuestSetup, [port]);
  return { send: (calls, transfer) => near.postMessage(calls, transfer), terminate: async () => near.close() };
}

const WORKER_NICENESS = 5;
const MAX_NICENESS = 19;

/**
 * Call on a worker. Every request passes through the main thread, which should not wait for a core behind scans.
 * On Linux a priority belongs to one thread; elsewhere it would be the whole process's.
 */
export function yieldToMainThread(): void {
  if (process.platform !== 'linux') return;
  try {
    setPriority(Math.min(MAX_NICENESS, getPriority() + WORKER_NICENESS));
  } catch {
    // A sandbox may forbid it, and the server works without.
  }
}
