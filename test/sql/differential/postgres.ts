/** A throwaway PostgreSQL, from Debian's packages. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { onCleanup, temporaryFolder, unusedPort } from '../../support/servers.js';

const VERSIONS = '/usr/lib/postgresql';
const newest = Math.max(0, ...(existsSync(VERSIONS) ? readdirSync(VERSIONS).map(Number) : []));
export const POSTGRES = join(VERSIONS, String(newest), 'bin/postgres');

/** PostgreSQL refuses to run as root. */
function ownerOf(folder: string) {
  if (process.getuid() !== 0) return {};
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'postgres'])));
  chownSync(folder, uid, gid);
  return { uid, gid };
}

const AS_TEXT = { getTypeParser: () => (text: string) => text };

/** One more connection to the same server. */
export async function connectLike({ host, port, user, database }) {
  const client = new pg.Client({ host, port, user, database, types: AS_TEXT });
  await client.connect();
  onCleanup(() => client.end());
  return client;
}

/** Returns a connection whose values all come as their text. */
export async function startPostgres() {
  const [folder, port] = [temporaryFolder(), await unusedPort()];
  const options = { ...ownerOf(folder), cwd: folder };
  // Text is ordered by its bytes, but has Unicode's letters.
  const locale = ['--encoding=UTF8', '--locale=C', '--lc-ctype=C.UTF-8'];
  execFileSync(join(POSTGRES, '../initdb'), ['-D', 'data', '-U', 'test', '-A', 'trust', '-N', ...locale], options);
  const settings = ['fsync=off', 'jit=off', 'timezone=UTC', 'max_parallel_workers_per_gather=0'];
  const words = ['-D', 'data', '-h', '127.0.0.1', '-p', String(port), '-k', folder];
  const server = spawn(POSTGRES, [...words, ...settings.map((setting) => `--${setting}`)], {
    ...options,
    stdio: 'ignore',
  });
  const exited = once(server, 'exit');
  onCleanup(() => server.kill('SIGQUIT') && exited);
  for (;;) {
    try {
      return await connectLike({ host: '127.0.0.1', port, user: 'test', database: 'postgres' });
    } catch (error) {
      if (server.exitCode !== null) throw error;
      await sleep(50);
    }
  }
}
