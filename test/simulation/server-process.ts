/** The real binary, with its data in `<folder>/db`. Unlike the tests' helper, it can be killed before it listens. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const BINARY = fileURLToPath(new URL('../../dist/shardwell.js', import.meta.url));

export class ServerProcess {
  output = '';
  /** Promises the exit code and the signal. */
  readonly ended: Promise<unknown[]>;
  readonly #child;

  constructor(folder: string, command: string, env: object) {
    this.#child = spawn(process.execPath, [BINARY, command], { cwd: folder, env });
    this.ended = once(this.#child, 'close');
    for (const stream of [this.#child.stdout, this.#child.stderr]) {
      stream.on('data', (text) => {
        this.output += text;
      });
    }
  }

  /** Nothing, if it ends first. */
  port() {
    return new Promise<number | undefined>((resolve) => {
      this.#child.stdout.on('data', () => {
        const port = /listening on port (\d+)/.exec(this.output)?.[1];
        if (port !== undefined) resolve(Number(port));
      });
      void this.ended.then(() => resolve(undefined));
    });
  }

  /** Tells whether it was the signal that ended it. */
  async kill() {
    this.#child.kill('SIGKILL');
    return (await this.ended)[1] === 'SIGKILL';
  }
}
