import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { connections, expectGolden } from '../support/golden.js';
import { interleavingOn } from '../support/interleaving.js';
import { PROJECT, startProcess, temporaryFolder } from '../support/servers.js';

let server;
beforeAll(async () => {
  server = await startProcess(temporaryFolder(), { WORKERS: 2 });
});

async function runScript(name: string) {
  const interleaving = await interleavingOn(server);
  const clientNamed = connections(server, { dir: name, object: 'accounts' });
  return expectGolden(join(import.meta.dirname, `scripts/${name}.script`), async (client, request, transcript) => {
    if (client === 'verdict') {
      const section = `${transcript.join('\n').split('\n## ').at(-1)}\n`;
      return [new RegExp(request).test(section) ? 'possible' : 'prevented'];
    }
    const [, mode, json] = /^(\S+) ?(.*)$/.exec(request);
    const parameters = JSON.parse(json || '{}');
    const sent = mode === 'revert' ? { ...parameters, object: undefined } : parameters;
    const reply = (await clientNamed(client)).text(mode, sent);
    return interleaving.step(
      client,
      reply.then((text) => [text]),
    );
  });
}

test.each(['read_uncommitted', 'read_committed', 'repeatable_read', 'serializable'])(
  '%s prevents the anomalies that the manual says it does',
  async (level) => {
    const script = await runScript(level);
    const rows = readFileSync(join(PROJECT, 'docs/transactions.md'), 'utf8')
      .split('\n')
      .map((line) => line.split('|').map((cell) => cell.trim()));
    const [header, stated] = [
      rows.find(([, first]) => first === '`isolation`'),
      rows.find(([, first]) => first?.includes(`\`${level}\``)),
    ];
    const verdicts = [...script.matchAll(/^## (.*?)(?: through .*)?\n[\s\S]*?^verdict: .*\n {2}> (\w+)/gm)];
    expect(new Set(verdicts.map(([, anomaly]) => anomaly)).size).toBe(6);
    for (const [, anomaly, verdict] of verdicts) {
      expect(stated[header.findIndex((cell) => cell.toLowerCase() === anomaly)], anomaly).toBe(verdict);
    }
  },
);

test.each(['savepoints', 'schema-changes', 'batch'])('the script %s', async (name) => {
  await runScript(name);
});
