import { spawnSync } from 'node:child_process';
import { test } from 'vitest';

/** Debian keeps some programs where only root looks for them. */
export const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;

const isInstalled = (program: string) =>
  spawnSync('sh', ['-c', 'command -v "$0"', program], { env: { PATH } }).status === 0;

/** `test`, for one that runs other programs. Without them it is skipped and named, but with CI=true it fails. */
export function testWith(...programs: string[]) {
  const missing = programs.filter((program) => !isInstalled(program)).join(', ');
  return (name: string, body: () => unknown) => {
    if (missing === '') {
      test(name, body);
    } else if (['true', '1'].includes(process.env.CI)) {
      test(name, () => {
        throw new Error(`not installed: ${missing}. With CI set, no test is skipped.`);
      });
    } else {
      // The reporter only counts the tests that are skipped.
      process.stderr.write(`SKIPPED, for want of ${missing}: ${name}\n`);
      test.skip(name, body);
    }
  };
}
