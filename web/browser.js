// What the browser tests share. They drive headless Chromium, whose shader compiler refuses things that native wgpu accepts.
import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { after } from "node:test";
import { chromium } from "playwright-core";
import { serve } from "./server.js";

const { server, url } = await serve(0);
const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? execSync("command -v chromium || command -v google-chrome").toString().trim(),
  args: ["--enable-unsafe-webgpu", "--use-webgpu-adapter=swiftshader", "--disable-background-networking"],
});
after(() => browser.close().then(() => server.close()));

/** Opens a page for the length of a test. At 632 px, the canvas has its own 600. */
export async function open(context, path, { gpu = false, width = 632, prepare } = {}) {
  const page = await browser.newPage({ viewport: { width, height: 900 } });
  context.after(() => page.close());
  const errors = [];
  page.setDefaultTimeout(1_200_000);
  page.on("pageerror", (error) => errors.push(String(error)));
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
  if (!gpu) await page.addInitScript("delete Navigator.prototype.gpu");
  await prepare?.(page);
  await page.goto(url + path);
  return { page, errors };
}

/** Waits for a status line that matches, and returns it. Fails at once if the page stops instead. */
export async function status(page, pattern) {
  const line = page.getByRole("status").filter({ hasText: new RegExp(`${pattern.source}|^The page has stopped`) });
  const text = await line.first().textContent();
  assert.match(text, pattern);
  return text;
}

/** Runs a function in the GPU's worker, which starts after the CPU's. */
export const inGpuWorker = (page, work) => page.workers().at(-1).evaluate(work);

/** Ways for a GPU to fail at its next use: as an error that Burn returns, and as one that unwinds through the module. */
export const GPU_FAULTS = {
  "is lost": () => {
    const { createCommandEncoder } = GPUDevice.prototype;
    GPUDevice.prototype.createCommandEncoder = function (...rest) {
      this.destroy();
      return createCommandEncoder.apply(this, rest);
    };
  },
  throws: () => {
    GPUQueue.prototype.submit = () => {
      throw new Error("out of order");
    };
  },
};

/** Nothing scrolls sideways, and every control is large enough to tap. */
export async function assertFits(page, name) {
  await page.screenshot({ path: `target/${name}.png`, fullPage: true });
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), page.viewportSize().width);
  for (const control of await page.locator("button, .buttons a").all()) {
    const { width, height } = await control.boundingBox();
    assert.ok(Math.min(width, height) >= 44, await control.textContent());
  }
}
