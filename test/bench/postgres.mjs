import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';

const PORT = 19182;

/** Debian's PostgreSQL, with its files in a folder that anyone may write to. */
export function startPostgres(folder) {
  const bin = join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').at(-1), 'bin');
  const [asOwner, ...ownerArguments] = process.getuid() === 0 ? ['runuser', '-u', 'postgres', '--'] : ['env'];
  const tool = (name, ...args) =>
    execFileSync(asOwner, [...ownerArguments, join(bin, name), '-D', join(folder, 'pg'), ...args], {
      stdio: 'ignore',
      cwd: folder,
    });
  tool('initdb', '-U', 'bench', '-A', 'trust', '--locale=C');
  tool('pg_ctl', 'start', '-w', '-o', `-h 127.0.0.1 -p ${PORT} -k ${folder} -c shared_buffers=2GB -c max_wal_size=4GB`);
  return {
    client: () => new pg.Client({ host: '127.0.0.1', port: PORT, user: 'bench', database: 'postgres' }),
    stop: () => tool('pg_ctl', 'stop', '-m', 'immediate'),
  };
}
