/** A progress bar on stderr. Off a terminal it prints nothing, and loads nothing. */
import { requirePackage } from '../base/require.js';

export interface Progress {
  update(done: number, detail: string): void;
  /** Clears the bar's line. */
  stop(): void;
}

/** Without a total there is no bar, only the detail. */
export function startProgress(label: string, total: number | undefined): Progress {
  if (!process.stderr.isTTY) {
    return { update() {}, stop() {} };
  }
  const { SingleBar }: typeof import('cli-progress') = requirePackage('cli-progress');
  const bar = new SingleBar({
    format: total ? '{label} [{bar}] {percentage}% {detail}' : '{label} {detail}',
    barsize: 30,
    clearOnComplete: true,
    // Otherwise it turns the terminal's wrapping off, and a kill would leave it so.
    linewrap: true,
    gracefulExit: false,
  });
  bar.start(total || 1, 0, { label, detail: '' });
  return { update: (done, detail) => bar.update(done, { detail }), stop: () => bar.stop() };
}

/** On stderr. A bar that is showing is drawn again below it. */
export function printAboveProgress(text: string): void {
  console.error(process.stderr.isTTY ? `\r\x1b[K${text}` : text);
}
