import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadSettings } from '../../dist/server/load-settings.js';
import { SETTINGS } from '../../dist/server/settings.js';
import { onCleanup, PROJECT, runCli, startProcess, temporaryFolder } from '../support/servers.js';

test('start, status, query, check and stop work together', async () => {
  const folder = temporaryFolder();
  const cli = (...args: string[]) => runCli(folder, args);
  onCleanup(() => cli('stop'));
  expect(await cli('status')).toMatchObject({ code: 1, stdout: 'stopped\n' });
  const [, pid, port] = /^shardwell started \(pid (\d+), port (\d+)\)\n$/.exec(
    (await cli('start', '--port', '0')).stdout,
  );
  expect(await cli('status')).toMatchObject({ code: 0, stdout: `running (pid=${pid}, port=${port})\n` });
  for (const args of [['start', '--port', '0'], ['check']]) {
    expect(await cli(...args)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`already running (pid ${pid})`),
    });
  }
  expect(await runCli(temporaryFolder(), ['start', '--port', port])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('has that port'),
  });

  expect(await cli('query', '{\n"mode":"db-dirs"\n}')).toMatchObject({ code: 0, stdout: '[]\n' });
  expect(await cli('query', '{"mode":"size"}')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('missing_parameter'),
  });
  expect(await cli('query', '{"mode"')).toMatchObject({ code: 1, stdout: expect.stringContaining('invalid_json') });
  expect(await cli('stop')).toMatchObject({
    code: 0,
    stdout: `Stopping shardwell (pid ${pid}, port ${port})...\nServer stopped.\n`,
  });
  expect(await cli('check')).toMatchObject({ code: 0 });
});

test('a stale pid file blocks nothing, and its process is not signalled', async () => {
  const folder = temporaryFolder();
  await (await startProcess(folder)).kill();
  const bystander = await startProcess(temporaryFolder());
  for (const name of ['logs/shard-db.pid', '.shard-db.lock']) {
    writeFileSync(join(folder, 'db', name), `${bystander.pid}\n${bystander.port}\n`);
  }
  expect(await runCli(folder, ['status'])).toMatchObject({ code: 1, stdout: 'stopped (stale pid file)\n' });
  expect(await runCli(folder, ['stop'])).toMatchObject({ code: 1 });
  expect(await (await bystander.connect()).ask('db-dirs')).toEqual([]);
  expect(await (await startProcess(folder)).stop()).toBe(0);
});

function load(file: string | Buffer, flags = {}, environment = {}) {
  const folder = temporaryFolder();
  writeFileSync(join(folder, 'db.env'), file);
  mkdirSync(join(folder, 'below'));
  return { folder, ...loadSettings(flags, environment, join(folder, 'below')) };
}

test('a flag beats the environment, which beats the nearest db.env, which beats the default', () => {
  const file = 'export DB_ROOT="data"\nPORT=1\nWORKERS=1 # one\nTIMEOUT=1\nFCACHE_MAX=8192\nTHREADS=4\nTLS_ENABLE=0\n';
  const { folder, settings, notes } = load(
    file,
    { PORT: '3' },
    { SHARDWELL_PORT: '2', SHARDWELL_TIMEOUT: '2', WORKERS: '9' },
  );
  expect(settings).toMatchObject({
    PORT: 3,
    TIMEOUT: 2,
    WORKERS: 1,
    SYNC: 'group',
    CACHE_MB: 1024,
    LOG_DIR: join(folder, 'data/logs'),
  });
  expect(notes).toEqual(['THREADS has no effect in Shardwell']);
});

test('db.env may have a byte-order mark, CRLF or UTF-16', () => {
  for (const encoding of ['utf8', 'utf16le']) {
    expect(load(Buffer.from('\ufeffPORT=7\r\nSYNC=none\r\n', encoding)).settings).toMatchObject({
      PORT: 7,
      SYNC: 'none',
    });
  }
});

test.each([
  ['PORT=http', /PORT must be .* line 1/],
  ['\nSYNC=always', /SYNC must be one of .* line 2/],
  ['DB_ROOT=$HOME/db', /DB_ROOT must be/],
  ['DB_ROOT="half', /quotes/],
  ['PORT 9199', /line 1: expected KEY=value/],
  ['DISABLE_LOCALHOST_TRUS=1', /is not a setting/],
  ['COMPRESSION=zstd:23', /COMPRESSION must be/],
])('the setting %j stops the start', (file, message) => {
  expect(() => load(file)).toThrow(message);
});

test('db.env.example and the manual name every setting, and the example holds the defaults', () => {
  const folder = temporaryFolder();
  const defaults = loadSettings({}, {}, folder);
  copyFileSync(join(PROJECT, 'db.env.example'), join(folder, 'db.env'));
  expect(loadSettings({}, {}, folder).settings).toEqual(defaults.settings);
  for (const path of ['db.env.example', 'docs/settings.md']) {
    const text = readFileSync(join(PROJECT, path), 'utf8');
    expect(Object.keys(SETTINGS).filter((key) => !text.includes(key))).toEqual([]);
  }
});
