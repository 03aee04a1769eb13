// Loading the module and starting the devices, for both pages.
import { Device } from "./device.js";

export const element = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** Sets a line, if it differs: a screen reader reads a status each time that it is set. */
export function say(/** @type {string} */ id, /** @type {string} */ text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

async function load() {
  const response = await fetch("pkg/burn_qr_web_bg.wasm");
  if (!response.ok || !response.body) throw new Error(`the server answered ${response.status} for the module`);
  const bar = /** @type {HTMLProgressElement} */ (element("loading"));
  // The length of a compressed answer is not that of the module.
  const total = response.headers.has("content-encoding") ? 0 : Number(response.headers.get("content-length"));
  let bytes = 0;
  const counter = new TransformStream({
    transform(chunk, next) {
      bytes += chunk.length;
      if (total) bar.value = bytes / total;
      say("device", `Loading: ${(bytes / 1e6).toFixed(0)} MB.`);
      next.enqueue(chunk);
    },
  });
  const headers = { "content-type": "application/wasm" };
  return WebAssembly.compileStreaming(new Response(response.body.pipeThrough(counter), { headers }));
}

/** The CPU; and WebGPU with its adapter's name, or else the reason why not. */
export async function start() {
  const module = await load();
  const [cpu, gpu] = [new Device(module, false), new Device(module, true)];
  await cpu.start();
  try {
    if (!navigator.gpu) return { cpu, reason: "this browser has no WebGPU" };
    const adapter = await navigator.gpu.requestAdapter({ powerPreference: "high-performance" });
    if (!adapter) return { cpu, reason: "this browser has WebGPU, but found no adapter for it" };
    const { vendor, architecture, description } = adapter.info;
    await gpu.start();
    return { cpu, gpu, name: [vendor, architecture, description].filter(Boolean).join(" ") || "an unnamed adapter" };
  } catch {
    return { cpu, reason: "WebGPU did not start" };
  } finally {
    element("loading").hidden = true;
  }
}
