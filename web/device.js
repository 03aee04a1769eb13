/** @typedef {typeof import("./worker.js").calls} Calls */

/**
 * The CPU or the GPU, in a worker of its own. So a long call does not freeze the page and can be stopped, and a
 * panic, which ruins its instance of the module, spares the other device.
 */
export class Device {
  /** @type {Worker | undefined} */
  #worker;
  #reject = (/** @type {Error} */ _error) => {};

  /** @param {WebAssembly.Module} module @param {boolean} onGpu */
  constructor(module, onGpu) {
    this.module = module;
    this.onGpu = onGpu;
  }

  /** Starts the worker, unless it is running. */
  async start() {
    if (this.#worker) return;
    this.#worker = new Worker("worker.js", { type: "module" });
    this.#worker.onerror = (event) => this.stop(new Error(event.message ?? "a script did not load"));
    await this.#send(["start", this.module, this.onGpu]);
  }

  /**
   * Runs one of the worker's calls. The one before must have ended.
   * @template {keyof Calls} Name
   * @param {Name} name @param {Parameters<Calls[Name]>} rest
   * @returns {Promise<Awaited<ReturnType<Calls[Name]>>>}
   */
  async call(name, ...rest) {
    await this.start();
    return this.#send([name, ...rest]);
  }

  /** Ends the worker, and fails the call that is running. The next call starts afresh. @param {Error} error */
  stop(error) {
    this.#worker?.terminate();
    this.#worker = undefined;
    this.#reject(error);
  }

  /** @param {unknown[]} message @returns {Promise<any>} */
  #send(message) {
    const worker = /** @type {Worker} */ (this.#worker);
    return new Promise((resolve, reject) => {
      this.#reject = reject;
      worker.onmessage = ({ data }) => resolve(data);
      worker.postMessage(message);
    });
  }
}
