import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { atExit } from './cleanup.mjs';

const PROGRAM = join(import.meta.dirname, '../../dist/shardwell.js');

/** Starts a Shardwell that has its files in the folder. `stop` gives its exit code. */
export async function startShardwell(folder, flags = []) {
  const server = spawn(process.execPath, [PROGRAM, 'server', '--port', '0', '--db-root', 'db', ...flags], {
    cwd: folder,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  atExit(() => server.kill('SIGKILL'));
  const exited = once(server, 'exit');
  const stop = async (signal = 'SIGTERM') => {
    server.kill(signal);
    return (await exited)[0];
  };
  const [greeting] = await Promise.race([once(server.stdout, 'data'), exited]);
  const port = Number(/port (\d+)/.exec(greeting)?.[1]);
  if (!port) throw new Error('Shardwell did not start');
  return { port, pid: server.pid, stop };
}

/** Runs `work({ port, pid, stop })` beside a Shardwell that has its files in the folder. */
export async function withShardwell(folder, work, flags = []) {
  const server = await startShardwell(folder, flags);
  try {
    return await work(server);
  } finally {
    await server.stop();
  }
}
