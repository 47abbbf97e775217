/** Shares out the process's limit on open files, so that connections can never take those that the engine needs. */
import { readFileSync } from 'node:fs';

/** The runtime's own, logs, the journal, and files that are open for a moment. */
const BASE_DESCRIPTORS = 56;
const DESCRIPTORS_PER_WORKER = 24;
const MIN_CONNECTIONS = 8;
const MAX_HTTP_CONNECTIONS = 1024;

export interface Descriptors {
  /** For the threads' pools together. */
  readonly files: number;
  readonly connections: number;
  readonly httpConnections: number;
}

function openFileLimit(): number {
  try {
    return Number(
      /^Max open files\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Number.POSITIVE_INFINITY,
    );
  } catch {
    return Number.POSITIVE_INFINITY;
  }
}

/** The HTTP port has a share of its own, so that it can be scraped when the data port is full. */
export function shareDescriptors(wantedFiles: number, wantedConnections: number, workers: number): Descriptors {
  const limit = openFileLimit();
  const files = Math.min(wantedFiles, Math.floor(limit / 8));
  const left = Math.max(2 * MIN_CONNECTIONS, limit - files - BASE_DESCRIPTORS - DESCRIPTORS_PER_WORKER * workers);
  const httpConnections = Math.min(MAX_HTTP_CONNECTIONS, Math.max(MIN_CONNECTIONS, Math.floor(left / 8)));
  return { files, connections: Math.min(wantedConnections, left - httpConnections), httpConnections };
}
