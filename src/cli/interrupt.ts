/** Ctrl-C, and the signals that mean the same. */

/** Those that a shell reports for a process that the signal has ended. */
const EXIT_CODES = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 };

/** Returns a function that stops listening. */
export function onInterrupt(handle: (exitCode: number) => void): () => void {
  const listener = (signal: keyof typeof EXIT_CODES): void => handle(EXIT_CODES[signal]);
  for (const signal of Object.keys(EXIT_CODES)) process.on(signal, listener);
  return () => {
    for (const signal of Object.keys(EXIT_CODES)) process.off(signal, listener);
  };
}
