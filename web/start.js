// Loading the module and starting WebGPU, for both pages.
import init, { Processor } from "./pkg/burn_qr_web.js";

export const element = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** Shows why the page has stopped. A panic in the module leaves its own message in the console. */
function fail(/** @type {unknown} */ error) {
  element("loading").hidden = true;
  element("device").textContent = `The page has stopped: ${error instanceof Error ? error.message : error}`;
}
addEventListener("error", (event) => fail(event.error ?? event.message));
addEventListener("unhandledrejection", (event) => fail(event.reason));

async function load() {
  const response = await fetch("pkg/burn_qr_web_bg.wasm");
  if (!response.ok || !response.body) throw new Error(`the server answered ${response.status} for the module.`);
  const bar = /** @type {HTMLProgressElement} */ (element("loading"));
  // The length of a compressed answer is not that of the module.
  const total = response.headers.has("content-encoding") ? 0 : Number(response.headers.get("content-length"));
  let bytes = 0;
  const counter = new TransformStream({
    transform(chunk, next) {
      bytes += chunk.length;
      if (total) bar.value = bytes / total;
      element("device").textContent = `Loading: ${(bytes / 1e6).toFixed(1)} MB.`;
      next.enqueue(chunk);
    },
  });
  const headers = { "content-type": "application/wasm" };
  await init({ module_or_path: new Response(response.body.pipeThrough(counter), { headers }) });
  bar.hidden = true;
}

/** The CPU; and WebGPU with its adapter's name, or else the reason why not. */
export async function start() {
  await load();
  const cpu = await Processor.start(false);
  try {
    const adapter = await navigator.gpu?.requestAdapter({ powerPreference: "high-performance" });
    if (!adapter) return { cpu, reason: "this browser has no WebGPU" };
    const { vendor, architecture, description } = adapter.info;
    const name = [vendor, architecture, description].filter(Boolean).join(" ") || "an unnamed adapter";
    return { cpu, gpu: await Processor.start(true), name };
  } catch (error) {
    return { cpu, reason: `WebGPU did not start (${error})` };
  }
}
