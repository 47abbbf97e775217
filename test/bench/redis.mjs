import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { atExit } from './cleanup.mjs';

const PORT = 19181;

export const hasRedis = () => spawnSync('redis-server', ['--version']).status === 0;

/** Only the process's own word shows that the port is its own: whatever answers there may be another server. */
function untilReady(server) {
  return new Promise((resolve, reject) => {
    let lastLine = '';
    createInterface(server.stdout).on('line', (line) => {
      lastLine = line;
      if (/ready to accept connections/i.test(line)) resolve();
    });
    server.on('close', () => reject(new Error(`Redis did not start on port ${PORT}: ${lastLine}`)));
  });
}

/** A Redis that syncs every write, with its files in the folder. It fails if the port is taken. */
export async function startRedis(folder) {
  const settings = { bind: '127.0.0.1', port: PORT, dir: folder, save: '', appendonly: 'yes', appendfsync: 'always' };
  const flags = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]);
  const server = spawn('redis-server', flags, { stdio: ['ignore', 'pipe', 'ignore'] });
  const kill = atExit(() => server.kill('SIGKILL'));
  const exited = once(server, 'exit');
  await untilReady(server);
  const stop = async () => {
    kill();
    await exited;
  };
  return { port: PORT, pid: server.pid, stop };
}
