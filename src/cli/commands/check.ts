/** `check`: lists every defect of a stopped DB_ROOT, and with `--repair` mends them first. */

import { toFailure } from '../../base/errors.js';
import { openAccess } from '../../server/server.js';
import type { Settings } from '../../server/settings.js';
import { checkRoot } from '../../storage/check/check-root.js';
import { type Host, nodeHost } from '../../storage/host.js';
import { damagedFolder } from '../../storage/paths.js';
import { describeFinding } from '../../storage/repair/findings.js';
import { repairRoot } from '../../storage/repair/repair-root.js';
import type { Invocation } from '../command.js';
import { serverSettingsOf } from './server-settings.js';
import { storageHostOf, withRootLocked } from './stopped-root.js';

/** Returns the exit code. */
export async function check(invocation: Invocation): Promise<number> {
  const { settings } = serverSettingsOf(invocation);
  const root = settings.DB_ROOT;
  return withRootLocked(settings, async () => {
    const host = await storageHostOf(settings);
    if (invocation.flags.has('--repair')) await repair(host, root);
    const { defects, tenants, objects, records, journalCommits } = checkRoot(host, root);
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

async function repair(host: Host, root: string): Promise<void> {
  const counts = { mended: 0, lost: 0, older: 0, doubtful: 0 };
  await repairRoot(host, root, (finding) => {
    counts[finding.verdict]++;
    console.log(describeFinding(finding));
  });
  if (!Object.values(counts).some(Boolean)) return;
  const totals = Object.entries(counts).map(([verdict, count]) => `${verdict}=${count}`);
  console.log(`repaired (${totals.join(', ')}); the damaged files and this list are kept in ${damagedFolder(root)}`);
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
