// What the worker uses of the generated module, so that it can be checked without a wasm build.
export default function init(options: { module_or_path: WebAssembly.Module }): Promise<unknown>;
export class Processor {
  static start(onGpu: boolean): Promise<Processor>;
  static simd(): boolean;
  trainer(coordinates: Float32Array): Trainer;
  check(op: string, complex: boolean, batch: number, m: number, n: number): Promise<number>;
  workload(withBurn: boolean, backward: boolean, batch: number, m: number, n: number): Workload;
}
export class Trainer {
  static steps(): number;
  plain(): Promise<Float32Array<ArrayBuffer>>;
  step(): Promise<{ outline: Float32Array<ArrayBuffer>; weights: Float32Array; free(): void }>;
  free(): void;
}
export class Workload {
  run(passes: number): Promise<number>;
  free(): void;
}
