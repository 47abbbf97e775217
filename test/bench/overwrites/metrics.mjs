// The counts of background work, which only the HTTP port tells.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';

/** HTTP_PORT=0 means "off". Should another process take this port first, Shardwell refuses to start. */
export async function unusedPort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

export async function backgroundWork(httpPort) {
  const response = await fetch(`http://127.0.0.1:${httpPort}/metrics`);
  const text = await response.text();
  assert(response.ok, text);
  const total = (name) => Number(new RegExp(`^shardwell_${name}_total (\\d+)$`, 'm').exec(text)[1]);
  return { checkpoints: total('checkpoints'), compactions: total('compactions') };
}
