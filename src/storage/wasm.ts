import { readFileSync } from 'node:fs';
import type { Arena } from './cache/arena.js';

/** Node's types leave it out. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new <Exports>(module: object, imports?: object) => { exports: Exports };
};

const modules = new Map<string, object>();

/** What the `.wat` file at that path in `src` exports. One without a memory of its own works on an arena. */
export function loadWasm<Exports>(name: string, arena?: Arena): Exports {
  // This path holds from the bundle's folder too.
  const module = modules.get(name) ?? new WebAssembly.Module(readFileSync(new URL(`../${name}.wasm`, import.meta.url)));
  modules.set(name, module);
  return new WebAssembly.Instance<Exports>(module, { arena: { memory: arena?.memory } }).exports;
}
