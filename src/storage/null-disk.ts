/** A disk that is always empty, for an engine whose data is not wanted and fits its cache. */
import type { Disk, DiskFile } from './disk.js';

const NULL_FILE: DiskFile = {
  read: () => 0,
  write(): void {},
  async writeInBackground(): Promise<void> {},
  size: () => 0,
  truncate(): void {},
  async sync(): Promise<void> {},
  close(): void {},
};

export const nullDisk: Disk = {
  open: () => NULL_FILE,
  exists: () => false,
  sizeOf: () => undefined,
  list: () => [],
  makeFolder(): void {},
  rename(): void {},
  remove(): void {},
  async syncFolder(): Promise<void> {},
};
