/**
 * Tunes V8 for a server, whose first requests of each kind matter too. These change only when code is compiled and
 * garbage collected. Call before the server's code is loaded; worker threads inherit the settings.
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
  // Buffers count towards the heap's limit even once they are freed. With a small heap, every 10 MB of replies would
  // set off a full collection.
  setFlagsFromString('--heap-growing-percent=100');
  // Less inlining halves the time spent optimising, and the code runs as fast.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=400');
}
