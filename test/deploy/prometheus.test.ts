import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { request as httpsRequest } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, vi } from 'vitest';
import { PROJECT, startProcess, temporaryFolder } from '../support/servers.js';
import { testWith } from './programs.js';
import { daemon, edited, freePorts, PATIENTLY, run, SHIPPED_PORTS, succeed, textOf } from './support.js';

const RULES = textOf(PROJECT, 'deploy/prometheus/alerts.yml');
const TOKEN = 'a-token-for-scraping';
const PANEL_QUERIES = JSON.parse(textOf(PROJECT, 'deploy/grafana/shardwell.json'))
  .panels.flatMap(({ targets = [] }) => targets)
  .map(({ expr }) => expr);

// Prometheus waits five seconds before its first scrape, and the other tests run meanwhile.
describe.concurrent('monitoring', () => {
  testWith('promtool')('the alert rules are valid, and each fires when its unit test says', async () => {
    const cwd = join(PROJECT, 'deploy/prometheus');
    await succeed('promtool', ['check', 'rules', '--lint-fatal', 'alerts.yml'], { cwd });
    await succeed('promtool', ['test', 'rules', 'alerts.test.yml'], { cwd });
    const namesIn = (text, pattern) => new Set([...text.matchAll(pattern)].map(([, name]) => name));
    expect(namesIn(textOf(cwd, 'alerts.test.yml'), /- alertname: (\w+)/g)).toEqual(namesIn(RULES, /- alert: (\w+)/g));
  });

  testWith('promtool', 'openssl')(
    'promtool passes /metrics, which has every metric that the rules and the dashboard name',
    async () => {
      const folder = temporaryFolder();
      const request = 'req -x509 -newkey ed25519 -nodes -keyout key.pem -out cert.pem -days 2 -subj /CN=test';
      await succeed('openssl', [...request.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1'], { cwd: folder });
      const [HTTP_PORT] = await freePorts(1);
      // With TLS, since only then is there a metric for the certificate.
      const tls = { TLS_ENABLE: 1, TLS_CERT: 'cert.pem', TLS_KEY: 'key.pem' };
      await startProcess(folder, { WORKERS: 1, HTTP_PORT, ...tls });
      const send = async (path, body?) => {
        const options = {
          ca: textOf(folder, 'cert.pem'),
          headers: { 'content-type': 'application/json' },
          agent: false,
        };
        const sent = httpsRequest(`https://127.0.0.1:${HTTP_PORT}${path}`, {
          ...options,
          method: body ? 'POST' : 'GET',
        });
        const [response] = await once(sent.end(body && JSON.stringify(body)), 'response');
        return text(response);
      };
      // A labelled series appears with its first event. The last request fails.
      for (const body of [
        { mode: 'create-object', object: 'lamps', fields: ['n:int'] },
        { mode: 'set-dir', max_bytes: 1e9 },
        { mode: 'insert', object: 'lamps', key: 'a', value: { n: 1 } },
        { mode: 'count', object: 'none' },
      ]) {
        await send('/query', { dir: 'shop', ...body });
      }
      const metrics = await send('/metrics');

      const named = new Set([RULES, ...PANEL_QUERIES].join('\n').match(/\b(shardwell|shard_db|process)_\w+/g));
      const served = new Set(metrics.match(/^\w+/gm));
      expect(named.size).toBeGreaterThan(25);
      expect([...named].filter((name) => !served.has(name))).toEqual([]);
      expect(metrics).toMatch(/^shardwell_event_loop_delay_seconds\{percentile="99"\}/m);

      // One name is shard-db's, and its unit is not the one that the linter prefers.
      const { stdout, stderr } = await run('promtool', ['check', 'metrics'], { input: metrics });
      expect((stdout + stderr).trim()).toBe(
        'shard_db_slow_query_threshold_milliseconds use base unit "seconds" instead of "milliseconds"',
      );
    },
  );

  testWith('prometheus')('Prometheus scrapes the shipped job, loads the rules, and runs every panel', async () => {
    const folder = temporaryFolder();
    const [HTTP_PORT, webPort] = await freePorts(2);
    mkdirSync(join(folder, 'db'));
    writeFileSync(join(folder, 'db/tokens.conf'), `${TOKEN}:r\n`);
    writeFileSync(join(folder, 'prometheus.token'), `${TOKEN}\n`);
    await startProcess(folder, { WORKERS: 1, HTTP_PORT, DISABLE_LOCALHOST_TRUST: 1 });
    const instance = `127.0.0.1:${HTTP_PORT}`;
    const config = edited(textOf(PROJECT, 'deploy/prometheus/prometheus.yml'), {
      '/opt/shardwell/current/': PROJECT,
      '/etc/shardwell': folder,
      [`127.0.0.1:${SHIPPED_PORTS.HTTP_PORT}`]: instance,
      'scrape_interval: 15s': 'scrape_interval: 1s',
    });
    writeFileSync(join(folder, 'prometheus.yml'), config);
    const args = [
      '--config.file=prometheus.yml',
      '--storage.tsdb.path=tsdb',
      `--web.listen-address=127.0.0.1:${webPort}`,
    ];
    const prometheus = daemon('prometheus', args, folder);
    const api = async (path) => (await fetch(`http://127.0.0.1:${webPort}/api/v1/${path}`)).json();
    const query = (expression) => api(`query?query=${encodeURIComponent(expression)}`);
    const values = async (expression) => (await query(expression)).data.result.map(({ value }) => value[1]);

    const isUp = async () => expect(await values('up{job="shardwell"}')).toEqual(['1']);
    await prometheus.whileRunning(vi.waitFor(isUp, PATIENTLY));
    const [{ rules }] = (await api('rules')).data.groups;
    expect(rules.map(({ name }) => name)).toContain('ShardwellDown');
    const panels = PANEL_QUERIES.map((expr) =>
      expr.replaceAll('$instance', instance).replaceAll('$__rate_interval', '1m'),
    );
    expect(await values(panels.find((expr) => expr.startsWith('shardwell_ready')))).toEqual(['1']);
    for (const expr of panels) {
      expect(await query(expr), expr).toMatchObject({ status: 'success' });
    }
  });
});
