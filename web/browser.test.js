// Drives headless Chromium. A browser's shader compiler refuses things that native wgpu accepts.
import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { after, test } from "node:test";
import { chromium } from "playwright-core";
import { serve } from "./server.js";

const { server, url } = await serve(0);
const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? execSync("command -v chromium || command -v google-chrome").toString().trim(),
  args: ["--enable-unsafe-webgpu", "--use-webgpu-adapter=swiftshader", "--disable-background-networking"],
});
after(() => browser.close().then(() => server.close()));

async function open(prepare) {
  const page = await browser.newPage({ viewport: { width: 700, height: 900 } });
  const errors = [];
  page.setDefaultTimeout(600_000);
  page.on("pageerror", (error) => errors.push(String(error)));
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
  await prepare?.(page);
  await page.goto(url);
  return { page, errors };
}

for (const [name, says, prepare] of [
  ["webgpu", "Training on WebGPU.", undefined],
  ["cpu", "Training on the CPU: this browser has no WebGPU.", (page) => page.addInitScript("delete Navigator.prototype.gpu")],
]) {
  test(`the page learns to ignore outliers: ${name}`, async () => {
    const { page, errors } = await open(prepare);
    await page.getByText("Training on").waitFor();
    assert.equal(await page.textContent("#device"), says);
    for (const [x, y] of [[90, 480], [470, 110], [330, 560]]) await page.click("canvas", { position: { x, y } });
    await page.getByText("Step 100 of 100").waitFor();
    await page.screenshot({ path: `target/${name}.png` });
    assert.equal(await page.textContent("#progress"), "Step 100 of 100: 3 of 27 points ignored.");
    await page.click("#clear");
    assert.equal(await page.textContent("#progress"), "An ellipse needs 5 points.");
    assert.deepEqual(errors, []);
    await page.close();
  });
}

const FAMILIES = [
  ["registers", "qr", 3000, 3, 3],
  ["shared memory", "qr", 5, 32, 32],
  ["compiled for the operation", "qr", 1000, 8, 8],
  ["blocked", "qr", 2, 150, 100],
  ["tall", "qr", 1, 5000, 6],
  ["small pivoted", "pivoted", 3, 9, 6],
  ["medium pivoted", "pivoted", 1, 100, 90],
  ["large pivoted", "pivoted", 1, 200, 195],
  ["small triangular", "triangular", 3, 7, 7],
  ["blocked triangular", "triangular", 1, 300, 300],
  ["small least squares", "lstsq", 3, 16, 4],
  ["tall least squares", "lstsq", 1, 3000, 5],
];

test("every kernel family, forward and backward", async (context) => {
  // The page's own script is left out, since a device can be started only once.
  const { page, errors } = await open((page) => page.route("**/page.js", (route) => route.fulfill({ contentType: "text/javascript" })));
  const trainer = await page.evaluateHandle(async () => {
    const module = await import("/pkg/burn_qr_web.js");
    await module.default();
    return module.Trainer.start(true);
  });
  for (const [name, op, ...shape] of FAMILIES) {
    for (const complex of [false, true]) {
      await context.test(`${name}, ${complex ? "complex" : "real"}`, async () => {
        const error = await trainer.evaluate((trainer, args) => trainer.check(...args), [op, complex, ...shape]);
        assert.deepEqual(errors.splice(0), []);
        assert.ok(error < 1e-4, `error ${error}`);
      });
    }
  }
});
