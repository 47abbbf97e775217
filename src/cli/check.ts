/** `check`: lists every defect of a stopped DB_ROOT. */

import { openAccess } from '../server/server.js';
import type { Settings } from '../server/settings.js';
import { checkRoot } from '../storage/check/check-root.js';
import { nodeHost } from '../storage/host.js';
import { toFailure } from '../values/errors.js';
import type { Invocation } from './command.js';
import { serverSettingsOf } from './server-settings.js';
import { storageHostOf, withRootLocked } from './stopped-root.js';

/** Returns the exit code. */
export async function check(invocation: Invocation): Promise<number> {
  const { settings } = serverSettingsOf(invocation);
  return withRootLocked(settings, async () => {
    const { defects, tenants, objects, records, journalCommits } = checkRoot(
      await storageHostOf(settings),
      settings.DB_ROOT,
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
  });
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
