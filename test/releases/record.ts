/**
 * Saves DB_ROOTs of a release, with the replies that it gives on them:
 *   npm run record-release -- <the release's dist/shardwell.js> test/releases/format-<n>
 */
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { cleanUp, startProcess, temporaryFolder } from '../support/servers.js';
import { FIRST_WRITES, LAST_WRITES, questions } from './content.js';
import { FOLDER, OPERATOR, prepare, ROOTS } from './roots.js';

const [binary, target] = process.argv.slice(2).map((path) => resolve(path));

async function serve(folder, settings, requests, end) {
  const server = await startProcess(folder, settings, { binary });
  const client = await server.connect({ auth: OPERATOR });
  const replies = [];
  for (const { mode, ...parameters } of requests) replies.push(await client.text(mode, parameters));
  client.close();
  await server[end]();
  return replies;
}

async function write(folder, settings, requests, end) {
  const replies = (await serve(folder, settings, requests, end)).map((text) => JSON.parse(text));
  const failed = replies.find((reply) => reply.error !== undefined);
  if (failed !== undefined) throw new Error(JSON.stringify(failed));
  return replies;
}

async function record(name) {
  const folder = temporaryFolder();
  const settings = prepare(folder, name);
  mkdirSync(join(folder, 'db'), { mode: 0o700 });
  writeFileSync(join(folder, 'db/tokens.conf'), `# The operator's own line\n${OPERATOR}\n`, { mode: 0o600 });
  const first = await write(folder, settings, FIRST_WRITES, 'stop');
  const other = settings.COMPRESSION === undefined ? {} : { COMPRESSION: 'lz4' };
  await write(folder, { ...settings, ...other }, LAST_WRITES, ROOTS[name].end);
  execFileSync('tar', ['--owner=0', '--group=0', '--numeric-owner', '-czf', join(target, `${name}.tar.gz`), 'db'], {
    cwd: folder,
  });
  const requests = questions(first.filter(({ status }) => status === 'backed_up').map(({ path }) => path));
  const replies = await serve(folder, settings, requests, 'stop');
  const lines = requests.map((request, place) => `> ${JSON.stringify(request)}\n< ${replies[place]}\n`);
  writeFileSync(join(target, `${name}.wire`), lines.join('').replaceAll(folder, FOLDER));
}

mkdirSync(target, { recursive: true });
try {
  for (const name of Object.keys(ROOTS)) await record(name);
} finally {
  await cleanUp();
}
