import { expect } from 'vitest';
import { runCli } from '../support/servers.js';

/** A connection that speaks SQL. */
export async function sqlClient(server, defaults = {}) {
  const client = await server.connect(defaults);
  const ask = (sql: string, more = {}) => client.ask('sql', { sql, ...more });
  const run = (sql: string, more = {}) => client.run('sql', { sql, ...more });
  return {
    client,
    ask,
    run,
    code: async (sql: string, more = {}) => (await ask(sql, more)).code ?? 'ok',
    rows: async (sql: string) => (await run(sql)).rows,
  };
}

export async function expectSound(folder: string) {
  expect((await runCli(folder, ['check'])).stdout).toMatch(/^ok/);
}
