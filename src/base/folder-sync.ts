/** Here so that both the server's disk and the client commands, which load no storage, can use it. */
import fs from 'node:fs';
import { promisify } from 'node:util';

/** Makes the names in a folder durable, which a file's own sync does not. */
export async function syncFolder(path: string): Promise<void> {
  const descriptor = fs.openSync(path, 'r');
  try {
    await promisify(fs.fsync)(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}
