import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { atExit } from './cleanup.mjs';

const PORT = 19182;
const VERSIONS = '/usr/lib/postgresql';

const programFolder = () => join(VERSIONS, readdirSync(VERSIONS).at(-1) ?? '', 'bin');

export const hasPostgres = () => existsSync(VERSIONS) && existsSync(join(programFolder(), 'initdb'));

/** Debian's PostgreSQL, with its files in a folder that anyone may write to. It fails if the port is taken. */
export function startPostgres(folder) {
  const bin = programFolder();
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
    stop: atExit(() => tool('pg_ctl', 'stop', '-m', 'immediate')),
  };
}
