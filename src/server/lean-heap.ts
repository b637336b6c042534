import { setFlagsFromString } from 'node:v8';

// V8's defaults trade memory for speed that a controller, which mostly waits, has no use for.
const FLAGS = [
  // Optimising the HTTP client's WebAssembly parser takes 35 MB for a moment.
  '--no-wasm-tier-up',
  '--no-wasm-dynamic-tiering',
];

/** Call it before the first request. */
export function keepHeapLean(): void {
  for (const flag of FLAGS) setFlagsFromString(flag);
}
