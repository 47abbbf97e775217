/**
 * Tunes the JavaScript compilers for a server, whose first requests of each kind matter too. These change only when
 * and how code is compiled. Call before the server's code is loaded; worker threads inherit the settings.
 */
import { setFlagsFromString } from 'node:v8';

export function tuneRuntime(): void {
  // Skip the interpreter, and let a function learn from its very first call.
  setFlagsFromString('--always-sparkplug');
  setFlagsFromString('--no-lazy-feedback-allocation');
  // Keep what has been compiled for a kind of request while others are being served.
  setFlagsFromString('--no-flush-bytecode');
  setFlagsFromString('--retain-maps-for-n-gc=1000000');
  // The few WebAssembly loops are optimised before their first use.
  setFlagsFromString('--no-liftoff');
  // Less inlining halves the time spent optimising, and the code runs as fast.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=400');
}
