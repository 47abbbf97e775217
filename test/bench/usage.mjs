// What a server takes of the disk and of memory.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** Space that is allocated to a file, or under a folder. A file may vanish meanwhile. */
export function diskBytes(path) {
  const status = statSync(path, { throwIfNoEntry: false });
  if (!status?.isDirectory()) return 512 * (status?.blocks ?? 0);
  return readdirSync(path).reduce((total, name) => total + diskBytes(join(path, name)), 0);
}

/** Of the tenant "bench", and of the journal, of a Shardwell that was started in the folder. */
export const dataBytes = (folder) => diskBytes(join(folder, 'db', 'bench'));
export const journalBytes = (folder) => diskBytes(join(folder, 'db', '.journal'));

/** Resident memory, at its peak and now. Only Linux tells. */
export function memoryOf(pid) {
  if (!existsSync('/proc/self/status')) return {};
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const bytesOf = (name) => 1024 * Number(new RegExp(`^${name}:\\s*(\\d+) kB`, 'm').exec(status)[1]);
  return { peakBytes: bytesOf('VmHWM'), residentBytes: bytesOf('VmRSS') };
}
