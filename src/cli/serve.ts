/** `server`: runs in the foreground until SIGTERM or SIGINT. */
import { nodeThreads } from '../engine/node-threads.js';
import { startServer } from '../server/server.js';
import { toFailure } from '../values/errors.js';
import type { Invocation } from './command.js';
import type { StartReport } from './lifecycle.js';
import { serverSettingsOf } from './server-settings.js';

export async function serve(invocation: Invocation): Promise<number> {
  const { name, workerEntry } = invocation.program;
  const loaded = serverSettingsOf(invocation);
  // The handlers stay, so that a second signal does not cut a clean stop short.
  const signalled = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  // Losing the terminal, or whatever reads our output, is no reason to stop serving.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', () => {});
  }
  const echo = (line: string): void => void process.stderr.write(line);
  const server = await startServer(loaded, { spawn: nodeThreads(workerEntry), echo }).catch(async (error) => {
    await report({ failure: toFailure(error) });
    throw error;
  });
  const details = `pid=${process.pid}, workers=${server.workers}, timeout=${loaded.settings.TIMEOUT}s, tls=off`;
  console.log(`${name} listening on port ${server.port} (${details})`);
  await report({ port: server.port });
  await signalled;
  await server.stop();
  return 0;
}

/** Tells `start`, if that is who started this process. */
function report(outcome: StartReport): Promise<unknown> {
  return new Promise((resolve) =>
    process.connected && process.send ? process.send(outcome, resolve) : resolve(undefined),
  );
}
