/** `server`: runs in the foreground until SIGTERM or SIGINT. SIGHUP reloads. */

import { toFailure } from '../../base/errors.js';
import { nodeThreads } from '../../engine/threads/node-threads.js';
import { startServer } from '../../server/server.js';
import type { Invocation } from '../command.js';
import type { StartReport } from './lifecycle.js';
import { serverSettingsOf } from './server-settings.js';

const MAX_UNREAD_BYTES = 2 ** 20;
const EXIT_WAIT_MS = 1000;

export async function serve(invocation: Invocation): Promise<number> {
  const { name, workerEntry } = invocation.program;
  const loaded = serverSettingsOf(invocation);
  // The handlers stay, so that a second signal does not cut a clean stop short.
  const signalled = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  // Losing the terminal, or whatever reads our output, is no reason to stop serving.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', () => {});
  }
  const output = new Output();
  const starting = startServer(loaded, { spawn: nodeThreads(workerEntry), echo: (line) => output.write(line) });
  process.on(
    'SIGHUP',
    () =>
      void starting.then(
        (server) => server.reload(),
        () => {},
      ),
  );
  const server = await starting.catch(async (error) => {
    output.begin('');
    await report({ failure: toFailure(error) });
    throw error;
  });
  const { TIMEOUT, TLS_ENABLE } = loaded.settings;
  output.begin(
    `${name} listening on port ${server.port} ` +
      `(pid=${process.pid}, workers=${server.workers}, timeout=${TIMEOUT}s, tls=${TLS_ENABLE ? 'on' : 'off'})\n`,
  );
  await report({ port: server.port });
  await signalled;
  await server.stop();
  // Output that nobody reads would keep the process alive.
  setTimeout(() => process.exit(0), EXIT_WAIT_MS).unref();
  return 0;
}

/** The log on stdout. Its first line is the greeting, which scripts wait for. */
class Output {
  #early: string[] | undefined = [];

  begin(greeting: string): void {
    process.stdout.write(greeting + (this.#early ?? []).join(''));
    this.#early = undefined;
  }

  /** The files have every line, so those that a slow reader is behind on can be left out here. */
  write(line: string): void {
    if (this.#early !== undefined) this.#early.push(line);
    else if (process.stdout.writableLength < MAX_UNREAD_BYTES) process.stdout.write(line);
  }
}

/** Tells `start`, if that is who started this process. */
function report(outcome: StartReport): Promise<unknown> {
  return new Promise((resolve) =>
    process.connected && process.send ? process.send(outcome, resolve) : resolve(undefined),
  );
}
