import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { nodeThreads } from '../../dist/engine/threads/node-threads.js';
import { Client } from './client.js';
import { watchServer } from './watchdog.js';

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
export const BINARY = join(PROJECT, 'dist/shardwell.js');
export const WORKER_ENTRY = new URL('../../dist/bundle/worker.js', import.meta.url);

/** The developer's own settings must not reach the servers under test. Extra authorities would slow every start. */
export const CLEAN_ENVIRONMENT = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(SHARDWELL_|TLS_SERVER_NAME$|NODE_EXTRA_CA_CERTS$)/.test(name)),
);

/** A server optimises its code when the test that starts it does: see vitest.config.ts. */
const COMPILER_FLAGS = process.execArgv.filter((flag) => flag.includes('-budget='));

/** Warming up and polling would take cores from the tests that run beside. */
const THRIFTY = { PORT: 0, WARM_UP: 0, BUSY_POLL_US: 0 };

const cleanups = [];

/** `cleanup` runs when the test file ends. */
export const onCleanup = (cleanup) => cleanups.push(cleanup);

export async function cleanUp() {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
}

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'shardwell-test-'));
  onCleanup(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function filesUnder(folder: string, ending = '') {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && entry.name.endsWith(ending))
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();
}

export function runNode(
  args: string[],
  cwd: string,
  env = {},
): Promise<{ code: number; stdout: string; stderr: string }> {
  return new Promise((resolve) => {
    execFile(process.execPath, args, { cwd, env: { ...CLEAN_ENVIRONMENT, ...env } }, (error, stdout, stderr) =>
      resolve({ code: error === null ? 0 : Number(error.code), stdout, stderr }),
    );
  });
}

export const runCli = (cwd: string, args: string[], env = {}) => runNode([BINARY, ...args], cwd, env);

export async function until(holds: () => unknown) {
  while (!(await holds())) await sleep(10);
}

const PORTS_PER_WORKER = 2000;
let portsTried = Math.floor(Math.random() * PORTS_PER_WORKER);

/**
 * For the settings where 0 does not mean "any port". Nothing else in the suite takes it meanwhile: it is below those
 * that the system hands out by itself, and each of the runner's workers goes round a range of its own.
 */
export async function unusedPort() {
  const first = 20_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 6) * PORTS_PER_WORKER;
  for (;;) {
    const port = first + (portsTried++ % PORTS_PER_WORKER);
    const probe = createServer().listen(port, '127.0.0.1');
    const isFree = await once(probe, 'listening').then(
      () => true,
      () => false,
    );
    await new Promise((resolve) => probe.close(resolve));
    if (isFree) return port;
  }
}

/** The real binary, with its data in `<folder>/db`. `ulimit` is that command's arguments. */
export async function startProcess(folder: string, settings = {}, { ulimit, binary = BINARY, environment = {} } = {}) {
  const env = Object.fromEntries(
    Object.entries({ ...THRIFTY, ...settings }).map(([key, value]) => [`SHARDWELL_${key}`, String(value)]),
  );
  const limiter = ulimit === undefined ? [] : ['bash', '-c', `ulimit ${ulimit} && exec "$0" "$@"`];
  const [program, ...words] = [...limiter, process.execPath, ...COMPILER_FLAGS, binary, 'server'];
  const child = spawn(program, words, { cwd: folder, env: { ...CLEAN_ENVIRONMENT, ...env, ...environment } });
  const exited = once(child, 'close');
  watchServer(child);
  let log = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => {
      log += text;
    });
  }
  const signal = async (name: NodeJS.Signals) => {
    child.kill(name);
    return (await exited)[0];
  };
  onCleanup(() => signal('SIGKILL'));
  const [greeting] = await Promise.race([once(child.stdout, 'data'), once(child, 'close')]);
  const port = Number(/listening on port (\d+)/.exec(String(greeting))?.[1]);
  if (!port) throw new Error(`the server did not start: ${log}`);
  return {
    port,
    pid: child.pid,
    log: () => log,
    connect: (defaults = {}, options = {}) => Client.connect(port, defaults, options),
    /** Resolves when the server has logged the outcome for each thing that it reloads. */
    async reload(outcomes = 1) {
      const count = () => log.split(/reloaded|could not reload/).length;
      const expected = count() + outcomes;
      child.kill('SIGHUP');
      await until(() => count() >= expected);
    },
    stop: () => signal('SIGTERM'),
    kill: () => signal('SIGKILL'),
  };
}

/** The same server, sockets, threads and files, but in this process, where its thresholds can be set. */
export async function startInProcess(
  folder: string,
  settings = {},
  tuning = {},
  spawnWorker = nodeThreads(WORKER_ENTRY),
) {
  const flags = Object.fromEntries(
    Object.entries({ ...THRIFTY, ...settings }).map(([key, value]) => [key, String(value)]),
  );
  // Loading the server takes half a second, which the tests that only start processes are spared.
  const { loadSettings } = await import('../../dist/server/load-settings.js');
  const { startServer } = await import('../../dist/server/server.js');
  const lines = [];
  const server = await startServer(loadSettings(flags, {}, folder), {
    spawn: spawnWorker,
    echo: (line) => lines.push(line),
    tuning,
  });
  let stopping: Promise<void> | undefined;
  const stop = () => {
    stopping ??= server.stop();
    return stopping;
  };
  onCleanup(stop);
  return {
    port: server.port,
    log: () => lines.join(''),
    connect: (defaults = {}, options = {}) => Client.connect(server.port, defaults, options),
    stop,
  };
}
