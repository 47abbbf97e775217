import { setTimeout as sleep } from 'node:timers/promises';
import { stripVTControlCharacters } from 'node:util';
import { onCleanup } from '../support/servers.js';
import { launch } from './support.js';

const PATIENCE_MS = 15_000;
export const KEYS = { up: '\x1b[A', tab: '\t', interrupt: '\x03', end: '\x04', eraseLine: '\x15' };

/** Runs a command line in a real pseudo-terminal, with the folder as its home. */
export function inTerminal(folder: string, commandLine: string, env = {}) {
  const { child, ended } = launch('script', ['-qefc', `stty cols 200; exec ${commandLine}`, '/dev/null'], folder, {
    PATH: `${folder}/bin:${process.env.PATH}`,
    HOME: folder,
    SHELL: '/bin/sh',
    TERM: 'xterm',
    ...env,
  });
  onCleanup(() => child.kill());
  let [raw, seen] = ['', 0];
  child.stdout.on('data', (text) => {
    raw += text;
  });
  const unseen = () => stripVTControlCharacters(raw.slice(seen)).replaceAll('\r', '');
  /** Types the keys, and resolves to what is shown from then until it matches. */
  async function press(keys: string, awaited: RegExp) {
    child.stdin.write(keys);
    for (const deadline = Date.now() + PATIENCE_MS; !awaited.test(unseen()); await sleep(5)) {
      if (Date.now() > deadline) throw new Error(`waited for ${awaited}, and saw: ${unseen()}`);
    }
    const shown = unseen();
    seen = raw.length;
    return shown;
  }
  return { press, enter: (line: string) => press(`${line}\r`, /\n.*> $/), raw: () => raw, ended };
}
