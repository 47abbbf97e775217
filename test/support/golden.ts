/**
 * Golden scripts. A line `name: request` is sent on the connection of that name, and the lines under it that start with
 * `>` are its reply. `vitest run -u` writes the replies anew, to be reviewed as a diff.
 */
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';

/** `answer(name, request, transcript)` gives the lines of the reply. Returns the script with those. */
export async function expectGolden(path: string, answer) {
  const lines = [];
  for (const line of readFileSync(path, 'utf8')
    .split('\n')
    .filter((text) => !text.startsWith('  >'))) {
    const [, name, request] = /^(\w+): (.*)$/.exec(line) ?? [];
    const replies = name === undefined ? [] : await answer(name, request, lines);
    lines.push(line, ...replies.map((reply) => `  > ${reply}`.trimEnd()));
  }
  await expect(lines.join('\n')).toMatchFileSnapshot(path);
  return lines.join('\n');
}

/** Connects by name, on first use. */
export function connections(server, defaults) {
  const clients = new Map();
  return async (name: string) => {
    if (!clients.has(name)) clients.set(name, await server.connect(defaults));
    return clients.get(name);
  };
}
