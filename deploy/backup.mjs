#!/usr/bin/env node
/**
 * Usage: backup.mjs TOKEN_FILE, on the server's machine, as its user, in the folder of db.env.
 * Backs up every tenant, and keeps the newest BACKUP_KEEP backups of each one whose backup succeeded.
 * A failure does not stop the run, but makes the exit code 1.
 */
import { readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { withConnection } from '../dist/cli/endpoint.js';

/** An object named "backup" keeps its own things in the same folder, so nothing else there may be touched. */
const BACKUP_NAME = /^\d{8}_\d{6}$/;
const RETRY_DELAYS_MS = [1000, 4000];

/** A connection for each request, so that losing one costs one tenant's backup at most. */
async function ask(token, request) {
  const invocation = { flags: new Map([['--token', token]]), settings: {}, program: { name: 'shardwell' } };
  for (let attempt = 0; ; attempt++) {
    const reply = JSON.parse(await withConnection(invocation, (connection) => connection.send(request)));
    if (reply.error === undefined) {
      return reply;
    }
    if (!reply.retriable || attempt === RETRY_DELAYS_MS.length) {
      throw new Error(`${reply.error} (${reply.code})`);
    }
    await sleep(RETRY_DELAYS_MS[attempt]);
  }
}

/** The backup just made stays even if the clock has gone back. */
function prune(newest, keep) {
  const folder = dirname(newest);
  const others = readdirSync(folder).filter((name) => BACKUP_NAME.test(name) && name !== basename(newest));
  const discarded = join(folder, '.discarded');
  const clear = () => rmSync(discarded, { recursive: true, force: true });
  clear();
  for (const name of others.sort().slice(0, Math.max(0, others.length - keep + 1))) {
    // It loses its name first, so that a half-removed backup never looks whole.
    renameSync(join(folder, name), discarded);
    clear();
  }
}

async function backUpAll([tokenFile, ...extra], keep) {
  if (tokenFile === undefined || extra.length > 0) {
    throw new Error('usage: backup.mjs TOKEN_FILE');
  }
  if (!/^[1-9]\d*$/.test(keep)) {
    throw new Error(`BACKUP_KEEP must be a whole number from 1, got "${keep}"`);
  }
  const token = readFileSync(tokenFile, 'utf8').trim();
  const tenants = await ask(token, { mode: 'db-dirs' });
  let failures = 0;
  for (const dir of tenants) {
    try {
      const { path } = await ask(token, { mode: 'backup', dir });
      console.log(`${dir}: ${path}`);
      prune(path, Number(keep));
    } catch (error) {
      console.error(`${dir}: ${error.message}`);
      failures++;
    }
  }
  if (failures > 0) {
    throw new Error(`${failures} of ${tenants.length} tenants failed`);
  }
}

try {
  await backUpAll(process.argv.slice(2), process.env.BACKUP_KEEP ?? '7');
} catch (error) {
  console.error(`backup: ${error.message}`);
  process.exitCode = 1;
}
