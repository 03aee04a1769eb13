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
  page.setDefaultTimeout(1_200_000);
  page.on("pageerror", (error) => errors.push(String(error)));
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
  await prepare?.(page);
  await page.goto(url);
  return { page, errors };
}

test("the page shows that it is loading, and then what failed", async () => {
  const { page } = await open((page) => page.route("**/*.wasm", () => {}));
  assert.ok(await page.isVisible("#loading"));
  await page.unrouteAll({ behavior: "ignoreErrors" });
  await page.route("**/*.wasm", (route) => route.fulfill({ status: 503 }));
  await page.reload();
  await page.getByText("The page has stopped (the server answered 503 for the module).").waitFor();
  assert.ok(await page.isHidden("#loading"));
  await page.close();
});

test("the second page checks every kernel family on both devices, and times them", async () => {
  const { page, errors } = await open((page) => page.context().grantPermissions(["clipboard-read", "clipboard-write"]));
  await page.getByText("Measure your GPU").click();
  await page.click("#run");
  await page.getByText(/^Done|^The page has stopped/).waitFor();
  await page.screenshot({ path: "target/benchmark.png", fullPage: true });
  console.log(await page.inputValue("#report"));
  assert.deepEqual(errors, []);
  assert.equal(await page.textContent("#progress"), "Done: every check passed.");
  await page.click("#copy");
  const report = await page.evaluate(() => navigator.clipboard.readText());
  assert.match(report, /^WebGPU on .*swiftshader.*, with SIMD\./);
  assert.match(report, /^\| 10000×3×3 (\| [\d.]+ \/ [\d.]+ ){3}\|$/m);
  assert.match(report, /^\| tall least squares (\| \S+ \/ \S+ ){2}\|$/m);
});
