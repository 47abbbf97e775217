/** `check`: lists every defect of a stopped DB_ROOT. */
import { existsSync } from 'node:fs';
import { RootLock } from '../server/root-lock.js';
import { openAccess } from '../server/server.js';
import type { Settings } from '../server/settings.js';
import { checkRoot } from '../storage/check/check-root.js';
import { nodeHost } from '../storage/host.js';
import { ShardwellError, toFailure } from '../values/errors.js';
import type { Invocation } from './command.js';
import { serverSettingsOf } from './server-settings.js';

/** Returns the exit code. */
export async function check(invocation: Invocation): Promise<number> {
  const { settings } = serverSettingsOf(invocation);
  const root = settings.DB_ROOT;
  if (!existsSync(root)) {
    throw new ShardwellError('invalid_setting', `There is no folder ${root}`, 'Give DB_ROOT with --db-root.');
  }
  const lock = await RootLock.acquire(root);
  try {
    const { defects, tenants, objects, records, journalCommits } = checkRoot(
      nodeHost(() => {}),
      root,
    );
    const problems = [
      ...defects.map(({ path, offset, problem }) => `${path}: offset ${offset}: ${problem}`),
      ...accessProblems(settings),
    ];
    for (const problem of problems) {
      console.log(problem);
    }
    const verdict = problems.length === 0 ? 'ok' : `${problems.length} ${problems.length === 1 ? 'defect' : 'defects'}`;
    console.log(
      `${verdict} (tenants=${tenants}, objects=${objects}, records=${records}, commits to replay=${journalCommits})`,
    );
    return problems.length === 0 ? 0 : 1;
  } finally {
    lock.release();
  }
}

function accessProblems(settings: Settings): string[] {
  try {
    openAccess(
      settings,
      nodeHost(() => {}),
    );
    return [];
  } catch (error) {
    return [toFailure(error).message];
  }
}
