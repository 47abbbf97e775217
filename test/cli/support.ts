import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { BINARY, CLEAN_ENVIRONMENT, onCleanup, startProcess, temporaryFolder } from '../support/servers.js';

export function launch(file: string, args: string[], cwd: string, env = {}) {
  const child = spawn(file, args, { cwd, env: { ...CLEAN_ENVIRONMENT, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  child.stdin.on('error', () => {});
  return { child, ended: once(child, 'close').then(([code]) => ({ code, ...output })) };
}

/** A folder to run commands in, where a shell finds the binary as `shardwell` and as `./shard-db`. */
export function workplace() {
  const folder = temporaryFolder();
  mkdirSync(join(folder, 'bin'));
  symlinkSync(BINARY, join(folder, 'bin/shardwell'));
  symlinkSync(BINARY, join(folder, 'shard-db'));
  const run = (file, args, { input = '', env = {} } = {}) => {
    const { child, ended } = launch(file, args, folder, { PATH: `${folder}/bin:${process.env.PATH}`, ...env });
    child.stdin.end(input);
    return ended;
  };
  return {
    folder,
    run,
    cli: (args: string[], options = {}) => run(process.execPath, [BINARY, ...args.map(String)], options),
    shell: (script: string, options = {}) => run('bash', ['-o', 'pipefail', '-c', script], options),
  };
}

/** The same, with a server running on its `db`. */
export async function servedWorkplace(settings = {}) {
  const place = workplace();
  const server = await startProcess(place.folder, { WORKERS: 1, ...settings });
  return { ...place, server, client: await server.connect({ dir: 'shop' }) };
}

/** Resolves to the port. */
export async function listen(server) {
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => {
    server.close();
    for (const socket of sockets) {
      socket.destroy();
    }
  });
  return server.address().port;
}

/** A server whose `answer` gives the body of each reply, or nothing to close the connection. */
export function fakeServer(answer) {
  return listen(
    createServer(async (socket) => {
      for await (const line of createInterface(socket).on('error', () => {})) {
        const body = await answer(JSON.parse(line), line);
        if (body === undefined) {
          return socket.destroy();
        }
        socket.write(Buffer.concat([Buffer.from(body), Buffer.from('\n\0\n')]));
      }
    }),
  );
}
