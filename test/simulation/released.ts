/** The DB_ROOTs that format 1 has saved, on a simulated disk. */
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { keysIn, prepare } from '../releases/roots.js';
import { ROOT } from './configuration.js';
import { FaultyDisk } from './faulty-disk.js';

const SAVED = join(import.meta.dirname, '../releases/format-1');

function contentOf(folder: string) {
  const entries = readdirSync(folder, { withFileTypes: true }).map((entry) => {
    const path = join(folder, entry.name);
    return [entry.name, entry.isDirectory() ? contentOf(path) : readFileSync(path)];
  });
  return Object.fromEntries(entries);
}

export function releasedRoot(name: string) {
  const folder = mkdtempSync(join(tmpdir(), 'shardwell-'));
  try {
    execFileSync('tar', ['--no-same-owner', '-xzf', join(SAVED, `${name}.tar.gz`)], { cwd: folder });
    const disk = FaultyDisk.holding({ [ROOT.slice(1)]: contentOf(join(folder, 'db')) });
    return { disk, keys: keysIn(folder, prepare(folder, name)) };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** What the release answered. */
export function savedReply(name: string, request: object) {
  const lines = readFileSync(join(SAVED, `${name}.wire`), 'utf8').split('\n');
  return JSON.parse(lines[lines.indexOf(`> ${JSON.stringify(request)}`) + 1].slice(2));
}
