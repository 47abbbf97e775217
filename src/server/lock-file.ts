/** The text of the lock file in DB_ROOT: its holder's pid and port, a line each. Clients read it to find the server. */
import { join } from 'node:path';

/** A server that is still recovering has no port yet, and `check` never has one. */
export interface Holder {
  readonly pid: number | undefined;
  readonly port: number | undefined;
}

export function lockPath(root: string): string {
  return join(root, '.shard-db.lock');
}

export function parseHolder(text: string): Holder {
  const [pid, port] = text.split('\n').map((line) => (/^[1-9]\d*$/.test(line) ? Number(line) : undefined));
  return { pid, port };
}
