// One device's instance of the module. It answers each message, [name, ...arguments], with the result of that call.
import init, { Processor, Trainer } from "./pkg/burn_qr_web.js";

/** @typedef {[batch: number, m: number, n: number]} Shape */

/** A measurement lasts about this long. */
const BUDGET_MS = 200;

/** @type {Processor} */
let processor;
/** @type {Trainer} */
let trainer;

export const calls = {
  /** @param {WebAssembly.Module} module @param {boolean} onGpu */
  async start(module, onGpu) {
    await init({ module_or_path: module });
    processor = await Processor.start(onGpu);
  },

  simd: async () => Processor.simd(),

  /** Begins a new fit. @param {number[][]} points */
  async fit(points) {
    trainer?.free();
    trainer = processor.trainer(new Float32Array(points.flat()));
    return { plain: await trainer.plain(), steps: Trainer.steps() };
  },

  async step() {
    const frame = await trainer.step();
    const { outline, weights } = frame;
    frame.free();
    return { outline, weights };
  },

  /** @param {string} op @param {boolean} complex @param {Shape} shape */
  check: (op, complex, shape) => processor.check(op, complex, ...shape),

  /**
   * The time of a pass. The first compiles the shaders; later runs double until they hide the wait for a result.
   * @param {boolean} withBurn @param {boolean} backward @param {Shape} shape
   */
  async time(withBurn, backward, shape) {
    const workload = processor.workload(withBurn, backward, ...shape);
    await workload.run(1);
    for (let passes = 1; ; passes *= 2) {
      const begun = performance.now();
      await workload.run(passes);
      const spent = performance.now() - begun;
      if (spent < BUDGET_MS / 2) continue;
      workload.free();
      return spent / passes;
    }
  },
};

addEventListener("message", async ({ data: [name, ...rest] }) => postMessage(await Reflect.get(calls, name)(...rest)));
// The page hears of an error that is reported, and not of one that rejects a promise.
addEventListener("unhandledrejection", (event) => reportError(event.reason));
