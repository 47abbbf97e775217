import { readFileSync } from 'node:fs';

/** Node's types leave it out. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new <Exports>(module: object) => { exports: Exports };
};

/** What the `.wat` file of that name in this folder exports, and its memory. */
export function loadWasm<Exports>(name: string): Exports & { readonly memory: { readonly buffer: ArrayBuffer } } {
  // This path holds from the bundle's folder too.
  const binary = readFileSync(new URL(`../query/${name}.wasm`, import.meta.url));
  return new WebAssembly.Instance<ReturnType<typeof loadWasm<Exports>>>(new WebAssembly.Module(binary)).exports;
}
