/** Puts a server together from its settings, and takes it apart again. */

import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, relative, sep } from 'node:path';
import { Access } from '../access/access.js';
import { toFailure } from '../base/errors.js';
import { DEFAULT_TUNING, type EngineOptions, MAX_QUERY_BUFFER_BYTES, type Tuning } from '../engine/options.js';
import { Supervisor } from '../engine/supervisor.js';
import type { SpawnWorker } from '../engine/threads/messages.js';
import { MAX_CACHE_BYTES } from '../storage/cache/cache.js';
import { FILE_MODE, FOLDER_MODE, giveToOwnerOfFolder, locateOwnFile } from '../storage/disk/file-owners.js';
import { nodeDisk } from '../storage/disk/node-disk.js';
import { withEncryption } from '../storage/encryption/encrypted-disk.js';
import type { Keys } from '../storage/encryption/keyring.js';
import { keysOf, unlock } from '../storage/encryption/unlock.js';
import { type Host, nodeHost } from '../storage/host.js';
import { Front } from './front.js';
import type { LoadedSettings } from './load-settings.js';
import { openLog } from './logs.js';
import { readCertificate } from './ports/certificate.js';
import { type Descriptors, shareDescriptors } from './ports/descriptors.js';
import { ifThereIsRoom, pidFilePath, RootLock } from './root-lock.js';
import { secretOf } from './secret.js';
import type { Settings } from './settings.js';

const DRAIN_MS = 30_000;
const MAX_AUTOMATIC_WORKERS = 16;
const MEGABYTE = 2 ** 20;

export interface ServerParts {
  readonly spawn: SpawnWorker;
  /** Gets each line of the log. */
  readonly echo: (line: string) => void;
  readonly tuning?: Partial<Tuning>;
}

export interface RunningServer {
  readonly port: number;
  readonly workers: number;
  /** Reads tokens, users, addresses, tenants and the certificate again. It logs what fails, and never rejects. */
  reload(): Promise<void>;
  stop(): Promise<void>;
}

/** A server that has recovered its data, and has no port yet. */
export interface Assembly {
  readonly host: Host;
  readonly front: Front;
  readonly lock: RootLock;
  readonly options: EngineOptions;
  readonly descriptors: Descriptors;
  /** `lastly` runs while the lock is still held. */
  stop(lastly?: () => void): Promise<void>;
}

export function startServer(loaded: LoadedSettings, parts: ServerParts): Promise<RunningServer> {
  const { settings } = loaded;
  return assemble(loaded, parts, async ({ host, front, lock, options, descriptors, stop }) => {
    const port = await front.listen();
    lock.announce({ port, address: settings.BIND });
    ifThereIsRoom(() => {
      const path = pidFilePath(settings.LOG_DIR);
      writeFileSync(path, `${process.pid}\n${port}\n`, { mode: FILE_MODE });
      giveToOwnerOfFolder(path);
    });
    host.log(
      'info',
      `serving ${settings.DB_ROOT} on ${settings.BIND} port ${port}, SYNC=${settings.SYNC}, up to ${descriptors.connections} connections`,
    );
    if (settings.WARM_UP === 1) front.warmUp();
    return {
      port,
      workers: options.workers,
      reload: front.reload.bind(front),
      stop: () => stop(() => rmSync(pidFilePath(settings.LOG_DIR), { force: true })),
    };
  });
}

/** If anything fails, `begin` too, all is taken apart again. */
export async function assemble<Running>(
  loaded: LoadedSettings,
  parts: ServerParts,
  begin: (assembly: Assembly) => Promise<Running>,
): Promise<Running> {
  const { settings, notes } = loaded;
  const certificate = readCertificate(settings);
  const secret = secretOf(settings);
  // Even the lock and the log would change DB_ROOT.
  keysOf(nodeDisk, settings.DB_ROOT, secret);
  await makeRoot(settings.DB_ROOT);
  const lock = await RootLock.acquire(settings.DB_ROOT);
  let host: Host | undefined;
  let supervisor: Supervisor | undefined;
  let front: Front | undefined;
  try {
    const keys = await unlock(nodeDisk, settings.DB_ROOT, secret);
    const plainHost = nodeHost(openLog(settings, parts.echo));
    host = withEncryption(plainHost, settings.DB_ROOT, keys);
    const { options, descriptors } = engineOptions(settings, keys, parts.tuning);
    for (const note of [...notes, ...notesOn(options)]) host.log('warn', note);
    // Operators edit the files of access themselves.
    const access = openAccess(settings, plainHost);
    supervisor = await Supervisor.open(options, host, parts.spawn, access);
    front = new Front(loaded, { host, access, supervisor, descriptors, certificate });
    return await begin({ host, front, lock, options, descriptors, stop: stopper(host, front, supervisor, lock) });
  } catch (error) {
    await front?.drain(0);
    await front?.close();
    await supervisor?.close().catch((closing) => host?.log('error', toFailure(closing).message));
    host?.log('error', `could not start: ${toFailure(error).message}`);
    lock.release();
    throw error;
  }
}

export function openAccess({ DB_ROOT, LOG_DIR, DISABLE_LOCALHOST_TRUST }: Settings, host: Host): Access {
  const reservedNames = relative(DB_ROOT, LOG_DIR).split(sep, 1);
  const locate = (path: string): string => locateOwnFile(path, DB_ROOT);
  return new Access(host, { root: DB_ROOT, trustLoopback: DISABLE_LOCALHOST_TRUST === 0, reservedNames, locate });
}

async function makeRoot(root: string): Promise<void> {
  const firstMade = mkdirSync(root, { recursive: true, mode: FOLDER_MODE });
  if (firstMade === undefined) return;
  for (let folder = root; folder !== dirname(firstMade); folder = dirname(folder)) {
    await nodeDisk.syncFolder(dirname(folder));
  }
}

function engineOptions(
  settings: Settings,
  keys: Keys | undefined,
  tuning: Partial<Tuning> = {},
): { options: EngineOptions; descriptors: Descriptors } {
  const workers = settings.WORKERS || Math.min(availableParallelism(), MAX_AUTOMATIC_WORKERS);
  const descriptors = shareDescriptors(DEFAULT_TUNING.openFiles, settings.MAX_CONNECTIONS, workers);
  const { method, level } = settings.COMPRESSION;
  const options = {
    keys,
    compression: method === 'none' ? undefined : { method, level, minBytes: settings.COMPRESSION_MIN_BYTES },
    root: settings.DB_ROOT,
    workers,
    sync: settings.SYNC,
    cacheBytes: settings.CACHE_MB * MEGABYTE,
    queryBufferBytes: Math.min(settings.QUERY_BUFFER_MB * MEGABYTE, MAX_QUERY_BUFFER_BYTES),
    historyRetainMs: settings.HISTORY_RETAIN,
    tuning: { ...DEFAULT_TUNING, openFiles: descriptors.files, ...tuning },
  };
  return { options, descriptors };
}

function notesOn({ cacheBytes, workers, sync }: EngineOptions): string[] {
  return [
    ...(cacheBytes / workers > MAX_CACHE_BYTES
      ? ['a worker caches at most 2 GB; raise WORKERS to use all of CACHE_MB']
      : []),
    ...(sync === 'none' ? ['with SYNC=none, a crash can lose writes that were acknowledged'] : []),
  ];
}

function stopper(host: Host, front: Front, supervisor: Supervisor, lock: RootLock): Assembly['stop'] {
  return async (lastly) => {
    host.log('info', 'stopping');
    try {
      await front.drain(DRAIN_MS);
      await supervisor.close();
      host.log('info', 'stopped');
    } catch (error) {
      host.log(
        'error',
        `stopped without a checkpoint; the next start recovers from the journal: ${toFailure(error).message}`,
      );
      throw error;
    } finally {
      await front.close();
      lastly?.();
      lock.release();
    }
  };
}
