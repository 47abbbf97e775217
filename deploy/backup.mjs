#!/usr/bin/env node
/**
 * Usage: backup.mjs TOKEN_FILE, in the folder of db.env.
 * Backs up every tenant, and keeps the newest BACKUP_KEEP backups of each one whose backup succeeded.
 * A failure does not stop the run, but makes the exit code 1.
 */
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { withConnection } from '../dist/cli/endpoint.js';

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

/**
 * A scheduled backup makes way only for later scheduled ones, so that no run of backups by hand can push the last good
 * one out. The tenant's own, and those of an earlier tenant of its name, are left alone. The backup just made stays
 * even if the clock has gone back.
 */
async function prune(token, dir, newest, keep) {
  const others = (await ask(token, { mode: 'list-backups', dir })).filter(
    ({ name, object, made_by, former }) => name !== newest && object === undefined && made_by !== 'tenant' && !former,
  );
  // Release 0.1.0 did not say who made a backup.
  const scheduled = others.filter(({ made_by }) => made_by !== 'operator');
  const kept = [...others.slice(0, keep - 1), ...scheduled.slice(0, keep - 1)];
  for (const { name } of others.filter((backup) => !kept.includes(backup))) {
    await ask(token, { mode: 'delete-backup', dir, name });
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
      const { path } = await ask(token, { mode: 'backup', dir, scheduled: true });
      console.log(`${dir}: ${path}`);
      await prune(token, dir, basename(path), Number(keep));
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
