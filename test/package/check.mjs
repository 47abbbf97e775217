#!/usr/bin/env node
// Installs the package as users do, from a tarball and from a git URL, each in an empty folder, and tries it out.
//
//   check.mjs [NODE...]
//
// Each NODE is another Node.js binary, with which the tarball is tried too.
import { execFileSync } from 'node:child_process';
import { copyFileSync, cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join, relative, resolve } from 'node:path';

const PROJECT = resolve(import.meta.dirname, '../..');
const NOT_IN_A_CLONE = ['.git', 'node_modules', 'dist', 'db', 'db.env'];
const SMOKE_TIMEOUT_MS = 120_000;
const scratch = mkdtempSync(join(tmpdir(), 'shardwell-package-'));

function run(cwd, program, words, options = {}) {
  execFileSync(program, words, { cwd, stdio: ['ignore', 'inherit', 'inherit'], ...options });
}

function packed() {
  run(PROJECT, 'npm', ['pack', '--silent', '--pack-destination', scratch]);
  const tarball = join(
    scratch,
    readdirSync(scratch).find((name) => name.endsWith('.tgz')),
  );
  run(PROJECT, 'npx', ['publint', '--strict', tarball]);
  return tarball;
}

/** A repository of the working tree, so that changes count before they are committed. */
function committed() {
  const repository = join(scratch, 'repository');
  cpSync(PROJECT, repository, { recursive: true, filter: (path) => !NOT_IN_A_CLONE.includes(relative(PROJECT, path)) });
  const git = (...words) =>
    run(repository, 'git', ['-c', 'user.name=test', '-c', 'user.email=test@localhost', ...words]);
  git('init', '--quiet');
  git('add', '--all');
  git('commit', '--quiet', '--no-gpg-sign', '--no-verify', '--message', 'All');
  return `git+file://${repository}`;
}

function installAndTry(name, source, flags, nodes) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{}');
  run(folder, 'npm', ['install', '--loglevel', 'error', '--prefer-offline', ...flags, source]);
  copyFileSync(join(import.meta.dirname, 'smoke.cjs'), join(folder, 'smoke.cjs'));
  for (const node of nodes) {
    const env = { PATH: dirname(resolve(node)) + delimiter + process.env.PATH };
    run(folder, resolve(node), ['smoke.cjs', name], { env, timeout: SMOKE_TIMEOUT_MS });
  }
}

try {
  installAndTry('tarball', packed(), ['--ignore-scripts'], [process.execPath, ...process.argv.slice(2)]);
  installAndTry('git', committed(), [], [process.execPath]);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
