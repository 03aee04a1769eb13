// What page.js uses of the generated module, so that it can be checked without a wasm build.
export default function init(): Promise<unknown>;
export class Trainer {
  static start(onGpu: boolean): Promise<Trainer>;
  reset(coordinates: Float32Array): void;
  step(): Promise<{ outline: Float32Array<ArrayBuffer>; weights: Float32Array; free(): void }>;
}
