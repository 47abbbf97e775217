/** The install script, run into a temporary root, and then what it has put there. The tests build on each other. */
import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { userInfo } from 'node:os';
import { basename, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { Client } from '../support/client.js';
import { filesUnder, PROJECT, temporaryFolder } from '../support/servers.js';
import { PATH, testWith } from './programs.js';
import { daemon, edited, freePorts, run, SHIPPED_PORTS, succeed, textOf } from './support.js';

const INSTALL = join(PROJECT, 'deploy/install.sh');
const root = realpathSync(temporaryFolder());
const [config, data, logs, current, units] = [
  'etc/shardwell',
  'var/lib/shardwell',
  'var/log/shardwell',
  'opt/shardwell/current',
  'etc/systemd/system',
].map((path) => join(root, path));
const tokenOf = (name) => textOf(config, `${name}.token`).trim();
const modeOf = (...path) => (statSync(join(...path)).mode & 0o777).toString(8);

/** The words of a unit's command, with its paths inside the root. */
function commandOf(unit: string, key: string, variables = {}): [string, string[]] {
  const [, line] = new RegExp(`^${key}=(.*)$`, 'm').exec(textOf(units, unit));
  const [file, ...args] = edited(line, variables).split(' ');
  return [root + file, args];
}

/** Stand-ins for the programs that would change this machine. They note how they are called. */
const standIns = temporaryFolder();
for (const [name, body] of Object.entries({
  useradd: `touch "${standIns}/user"`,
  getent: `[ "$1" = group ] || [ -e "${standIns}/user" ]`,
  chown: '',
  systemctl: `case $1 in enable) touch "${standIns}/enabled";; is-enabled) [ -e "${standIns}/enabled" ];; esac`,
  runuser: 'shift 3; exec "$@"',
})) {
  const script = `#!/bin/sh\necho "${name} $*" >> "${standIns}/calls"\n${body}\n`;
  writeFileSync(join(standIns, name), script, { mode: 0o755 });
}

async function install(script = INSTALL, env = { MANAGE_SYSTEM: '1' }) {
  writeFileSync(join(standIns, 'calls'), '');
  const result = await run(script, [], { env: { DESTDIR: root, PATH: `${standIns}:${PATH}`, ...env } });
  return { ...result, calls: textOf(standIns, 'calls') };
}

/** As the unit does. */
async function startService() {
  const server = daemon(...commandOf('shardwell.service', 'ExecStart'), config);
  const wait = commandOf('shardwell.service', 'ExecStartPost', { $MAINPID: String(server.pid) });
  await server.whileRunning(succeed(...wait, { cwd: config }));
  return { ...server, admin: await Client.connect(ports.PORT, { auth: tokenOf('admin') }) };
}

function backUp(env = {}) {
  const command = commandOf('shardwell-backup.service', 'ExecStart', {
    '${CREDENTIALS_DIRECTORY}/token': 'admin.token',
  });
  return run(...command, { cwd: config, env });
}

let first;
let ports;
let service;
beforeAll(async () => {
  first = await install();
  expect(first).toMatchObject({ code: 0, stderr: '' });
  const [PORT, HTTP_PORT] = await freePorts(2);
  ports = { PORT, PROXY_PORT: root + SHIPPED_PORTS.PROXY_PORT, HTTP_PORT };
  const settings = edited(textOf(config, 'db.env'), {
    'DB_ROOT=/': `DB_ROOT=${root}/`,
    'LOG_DIR=/': `LOG_DIR=${root}/`,
    ...Object.fromEntries(
      Object.keys(ports).map((key) => [`\n${key}=${SHIPPED_PORTS[key]}`, `\n${key}=${ports[key]}`]),
    ),
  });
  writeFileSync(join(config, 'db.env'), `${settings}WORKERS=1\n`);
  service = await startService();
});

test('a first install makes the user and starts the service, and shows no secret', () => {
  expect(first.calls).toMatch(
    /useradd --system .* shardwell\n.*daemon-reload\n.*systemctl enable .*\nsystemctl restart /s,
  );
  expect(first.calls).toContain(`chown shardwell:shardwell ${data}\n`);
  for (const name of ['admin', 'prometheus']) {
    expect(tokenOf(name)).toMatch(/^[0-9a-f]{64}$/);
    expect(first.stdout + first.calls).not.toContain(tokenOf(name));
  }
  const modes = [modeOf(config, 'admin.token'), modeOf(config, 'prometheus.token'), modeOf(data, 'tokens.conf')];
  expect([...modes, modeOf(data), modeOf(logs), modeOf(current)]).toEqual(['600', '640', '600', '700', '700', '755']);
  expect(existsSync(join(current, 'node_modules/vitest'))).toBe(false);
});

test('the installed server serves each generated token what it should, and nothing without one', async () => {
  const cli = (SHARDWELL_TOKEN) =>
    run(join(root, 'usr/local/bin/shardwell'), ['db-dirs'], { cwd: config, env: { SHARDWELL_TOKEN } });
  const scrape = async (headers) => (await fetch(`http://127.0.0.1:${ports.HTTP_PORT}/metrics`, { headers })).status;
  expect(await cli(tokenOf('admin'))).toMatchObject({ code: 0, stdout: '[]\n' });
  expect(await cli('')).toMatchObject({ code: 1, stdout: expect.stringContaining('auth_failed') });
  expect(await service.admin.ask('add-dir', { dir: 'x', auth: tokenOf('prometheus') })).toHaveProperty('error');
  expect(await scrape({ authorization: `Bearer ${tokenOf('prometheus')}` })).toBe(200);
  expect(await scrape({})).toBe(401);
});

test('a second install replaces the program, and keeps settings, tokens and data', async () => {
  const record = { dir: 'shop', object: 'lamps', key: 'a' };
  await service.admin.run('create-object', { dir: 'shop', object: 'lamps', fields: ['n:int'] });
  await service.admin.run('insert', { ...record, value: { n: 7 } });
  const kept = () => [...filesUnder(config), join(data, 'tokens.conf')].map((path) => textOf(path));
  const [before, oldProgram] = [kept(), realpathSync(current)];
  mkdirSync(join(root, 'opt/shardwell/releases/older'));

  // From the installed copy, as when going back to an earlier program.
  const second = await install(join(current, 'deploy/install.sh'));
  expect(second).toMatchObject({ code: 0, stderr: '' });
  expect(second.calls).toContain('systemctl restart shardwell.service');
  expect(second.calls).not.toMatch(/useradd|systemctl enable/);
  expect(kept()).toEqual(before);
  expect(realpathSync(join(root, 'opt/shardwell/previous'))).toBe(oldProgram);
  expect(readdirSync(join(root, 'opt/shardwell/releases')).sort()).toEqual(
    [oldProgram, realpathSync(current)].map((path) => basename(path)).sort(),
  );

  expect(await service.stop()).toMatchObject({ code: 0 });
  service = await startService();
  expect(await service.admin.text('get', record)).toContain('"n":7');
});

test('the backup goes on past a failure, and prunes only old backups of a tenant that succeeded', async () => {
  const odd = "-o'dd name";
  await service.admin.run('create-object', { dir: odd, object: 'backup', fields: ['n:int'] });
  const old = ['20200101_000000', '20200102_000000', '29990101_000000'];
  const [oddFolder, shopFolder] = [odd, 'shop'].map((dir) => join(data, dir, 'backup'));
  for (const name of [...old, '20200101_000000.kept']) {
    mkdirSync(join(oddFolder, name), { recursive: true });
    mkdirSync(join(shopFolder, name), { recursive: true });
  }
  // A file stands where this tenant's backups would go.
  await service.admin.run('create-object', { dir: 'broken', object: 'lamps', fields: ['n:int'] });
  writeFileSync(join(data, 'broken/backup'), '');
  const others = readdirSync(oddFolder).filter((name) => !old.includes(name));

  const { code, stdout, stderr } = await backUp({ BACKUP_KEEP: '2' });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^broken: .*\nbackup: 1 of 3 tenants failed\n$/)]);
  const [oddName, shopName] = [oddFolder, shopFolder].map((folder) => stdout.split(`${folder}/`)[1].slice(0, 15));
  expect(readdirSync(oddFolder).sort()).toEqual([...others, oddName, old[2]].sort());
  await service.admin.run('restore', { dir: 'copy', from: join(shopFolder, shopName) });
  expect(await service.admin.text('get', { dir: 'copy', object: 'lamps', key: 'a' })).toContain('"n":7');

  await service.admin.run('remove-dir', { dir: 'broken', check_empty: false });
  expect(await backUp({ BACKUP_KEEP: '1' })).toMatchObject({ code: 0, stderr: '' });
  expect(readdirSync(shopFolder).sort()).toEqual(['20200101_000000.kept', expect.stringMatching(/^2[01]/)]);
});

test('no backups by a tenant or by hand make the prune remove the last scheduled one', async () => {
  const tenant = { dir: 'eager' };
  await service.admin.run('create-object', { ...tenant, object: 'lamps', fields: ['n:int'] });
  await service.admin.run('insert', { ...tenant, object: 'lamps', key: 'a', value: { n: 1 } });
  const { token: auth } = await service.admin.run('add-token', { ...tenant, perm: 'rwx' });
  await backUp({ BACKUP_KEEP: '2' });
  await service.admin.run('truncate', { ...tenant, object: 'lamps' });
  await service.admin.run('backup', { ...tenant, auth });
  await service.admin.run('backup', tenant);
  expect(await backUp({ BACKUP_KEEP: '2' })).toMatchObject({ code: 0 });
  expect((await service.admin.run('list-backups', tenant)).map(({ records }) => records)).toEqual([0, 0, 0, 1]);
});

test('without a server or with a bad BACKUP_KEEP, the backup fails and removes nothing', async () => {
  const before = readdirSync(join(data, 'shop/backup'));
  expect(await backUp({ BACKUP_KEEP: '0' })).toMatchObject({ code: 1, stderr: expect.stringContaining('BACKUP_KEEP') });
  await service.stop();
  expect(await backUp()).toMatchObject({ code: 1, stderr: expect.stringContaining('No server is running') });
  expect(readdirSync(join(data, 'shop/backup'))).toEqual(before);
});

test('a bad db.env fails the start, and stops an install before it switches the program', async () => {
  const before = [realpathSync(current), readdirSync(join(root, 'opt/shardwell/releases'))];
  appendFileSync(join(config, 'db.env'), 'SYNC=sometimes\n');
  const server = daemon(...commandOf('shardwell.service', 'ExecStart'), config);
  const wait = commandOf('shardwell.service', 'ExecStartPost', { $MAINPID: String(server.pid) });
  expect(await run(...wait, { cwd: config })).toMatchObject({ code: 1 });

  // DESTDIR by itself also keeps the script from the system's programs.
  expect(await install(INSTALL, {})).toMatchObject({ code: 1, stderr: expect.stringContaining('SYNC'), calls: '' });
  expect([realpathSync(current), readdirSync(join(root, 'opt/shardwell/releases'))]).toEqual(before);
});

testWith('systemd-analyze', '/bin/kill')(
  'systemd finds no fault in the units, and rates them as confined',
  async () => {
    const folder = temporaryFolder();
    const paths = readdirSync(units).map((name) => join(folder, name));
    for (const path of paths) {
      writeFileSync(path, edited(textOf(units, basename(path)), { '/opt/shardwell': `${root}/opt/shardwell` }));
    }
    expect(paths).toHaveLength(3);
    // An unknown key is only a warning, so nothing may be said about these units at all.
    expect((await succeed('systemd-analyze', ['verify', ...paths])).stderr).not.toContain('shardwell');
    const services = paths.filter((path) => path.endsWith('.service'));
    await succeed('systemd-analyze', ['security', '--offline=true', '--threshold=20', ...services]);
  },
);

testWith('logrotate', 'systemd-tmpfiles')(
  'logrotate takes only a large log, and its copy is removed once old',
  async () => {
    const file = join(root, 'logrotate.conf');
    const changes = {
      '/var/log': `${root}/var/log`,
      'shardwell shardwell': `${userInfo().username} ${(await succeed('id', ['-gn'])).stdout.trim()}`,
    };
    writeFileSync(file, edited(textOf(root, 'etc/logrotate.d/shardwell'), changes), { mode: 0o644 });
    const large = join(logs, 'slow-2020-01-01.log');
    writeFileSync(large, '');
    const before = filesUnder(logs, '.log').map((path) => [path, statSync(path).ino, statSync(path).size]);
    truncateSync(large, 101 * 2 ** 20);

    expect(await run('logrotate', ['--state', join(root, 'state'), file])).toEqual({ code: 0, stdout: '', stderr: '' });
    const copy = join(logs, 'rotated/slow-2020-01-01.log.1.gz');
    expect(filesUnder(join(logs, 'rotated'))).toEqual([copy]);
    expect(filesUnder(logs, '.log').map((path) => [path, statSync(path).ino, statSync(path).size])).toEqual(before);

    const days = Number(/^LOG_RETAIN_DAYS=(\d+)/m.exec(textOf(config, 'db.env'))[1]);
    const survives = async (age) => {
      const time = Date.now() / 1000 - age * 86_400;
      utimesSync(copy, time, time);
      await succeed('systemd-tmpfiles', ['--clean', `--root=${root}`]);
      return existsSync(copy);
    };
    expect([await survives(days - 1), await survives(days + 1)]).toEqual([true, false]);
  },
);

testWith('shellcheck')('shellcheck passes the scripts', async () => {
  const scripts = [...filesUnder(join(PROJECT, 'deploy'), '.sh'), join(PROJECT, '.ci/run')];
  expect(await run('shellcheck', scripts)).toEqual({ code: 0, stdout: '', stderr: '' });
});
