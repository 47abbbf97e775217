import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';

const PROGRAM = join(import.meta.dirname, '../../dist/shardwell.js');

/** Runs `work({ port, pid })` beside a Shardwell that has its files in the folder. */
export async function withShardwell(folder, work, flags = []) {
  const server = spawn(process.execPath, [PROGRAM, 'server', '--port', '0', ...flags], {
    cwd: folder,
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const exited = once(server, 'exit');
  try {
    const [greeting] = await Promise.race([once(server.stdout, 'data'), exited]);
    return await work({ port: Number(/port (\d+)/.exec(greeting)[1]), pid: server.pid });
  } finally {
    server.kill();
    await exited;
  }
}
