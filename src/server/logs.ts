/**
 * Logs go to a file per day in LOG_DIR. Errors and audit lines also go to files of their own, and slow requests only
 * there.
 */
import { appendFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { toFailure } from '../base/errors.js';
import { requirePackage } from '../base/require.js';
import { FILE_MODE, giveToOwnerOfFolder } from '../storage/disk/file-owners.js';
import { nodeDisk } from '../storage/disk/node-disk.js';
import type { Log } from '../storage/host.js';
import { localDatetime } from '../types/arithmetic/dates.js';
import type { Settings } from './settings.js';

const pino: typeof import('pino').pino = requirePackage('pino');

const LEVELS = ['silent', 'error', 'warn', 'info', 'debug'];
/** Above `error`, so that only LOG_LEVEL=0 turns them off. */
const OWN_LEVELS = { slow: 54, audit: 55 };
const DAY_MS = 86_400_000;

function localTime(epochMs: number): string {
  return String(localDatetime(epochMs)).replace(/^(....)(..)(..)(..)(..)(..)$/, '$1-$2-$3 $4:$5:$6');
}

function fileNames(level: string, day: string): string[] {
  if (level === 'slow') return [`slow-${day}.log`];
  return (level === 'error' || level === 'audit' ? ['info', level] : ['info']).map((kind) => `${day}-${kind}.log`);
}

/** `echo` gets each line too. */
export function openLog(settings: Settings, echo: (line: string) => void): Log {
  nodeDisk.makeFolder(settings.LOG_DIR);
  let prunedOn = '';
  const write = (json: string): void => {
    const { level, time, msg }: { level: string; time: number; msg: string } = JSON.parse(json);
    const line = `${localTime(time)} [${level.toUpperCase()}] ${msg.replaceAll('\n', '\n  ')}\n`;
    const day = line.slice(0, 10);
    echo(line);
    try {
      // Opened for each line, which is rare enough, so that a rotation from outside needs no signal.
      for (const name of fileNames(level, day)) {
        const path = join(settings.LOG_DIR, name);
        appendFileSync(path, line, { mode: FILE_MODE });
        giveToOwnerOfFolder(path);
      }
      if (day !== prunedOn) prune(settings, time);
      prunedOn = day;
    } catch (error) {
      echo(`cannot write to the log in ${settings.LOG_DIR}: ${toFailure(error).message}\n`);
    }
  };
  const logger = pino(
    {
      level: LEVELS[settings.LOG_LEVEL],
      customLevels: OWN_LEVELS,
      base: null,
      formatters: { level: (level) => ({ level }) },
    },
    { write },
  );
  return (level, message) => logger[level](message);
}

function prune({ LOG_DIR, LOG_RETAIN_DAYS }: Settings, nowMs: number): void {
  if (LOG_RETAIN_DAYS === 0) return;
  const oldestKept = localTime(nowMs - LOG_RETAIN_DAYS * DAY_MS).slice(0, 10);
  for (const name of readdirSync(LOG_DIR)) {
    const [, day, slowDay] =
      /^(\d{4}-\d\d-\d\d)-(?:info|error|audit)\.log$|^slow-(\d{4}-\d\d-\d\d)\.log$/.exec(name) ?? [];
    if ((day ?? slowDay ?? oldestKept) < oldestKept) {
      rmSync(join(LOG_DIR, name), { force: true });
    }
  }
}
