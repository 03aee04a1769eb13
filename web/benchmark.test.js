import assert from "node:assert/strict";
import { test } from "node:test";
import { GPU_FAULTS, assertFits, inGpuWorker, open, status } from "./browser.js";

async function copied(page) {
  await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
  await page.click("#copy");
  await status(page, /^Copied\.$/);
  return page.evaluate(() => navigator.clipboard.readText());
}

test("a slow GPU shows its progress, and can be stopped and run again", async (context) => {
  const { page } = await open(context, "benchmark.html", { gpu: true });
  await status(page, /^WebGPU on/);
  await inGpuWorker(page, () => {
    GPUQueue.prototype.submit = () => {
      for (;;);
    };
  });
  await page.click("#run");
  await page.getByRole("timer").getByText(/^[2-9] s$/).waitFor();
  assert.equal(await page.textContent("#progress"), "1 of 55. Checking many tiny matrices: burn-qr, GPU.");
  await page.click("#stop");
  const ending = "Stopped: 0 checks passed, 0 failed, and 56 were not run.";
  assert.equal(await status(page, /^Stopped/), ending);
  const report = await copied(page);
  assert.match(report, /^\| many tiny matrices \| not run: stopped \| not run: stopped \|$/m);
  assert.ok(report.includes(ending));

  await page.click("#run");
  await page.locator("#checks td").first().waitFor();
  await page.click("#stop");
  await status(page, /^Stopped: [1-9]\d* checks passed, 0 failed, and [1-9]\d* were not run\.$/);
  assert.match(await copied(page), /^\| many tiny matrices (\| \de\S+ \/ \de\S+ ){2}\|$/m);
});

for (const [name, fault] of Object.entries(GPU_FAULTS)) {
  test(`the CPU goes on after a GPU that ${name}`, async (context) => {
    const { page } = await open(context, "benchmark.html", { gpu: true });
    await status(page, /^WebGPU on/);
    await inGpuWorker(page, fault);
    await page.click("#run");
    await status(page, /The GPU stopped working during this run\.$/);
    await page.locator("#checks").getByText("in shared memory").waitFor();
    await page.click("#stop");
    const report = await copied(page);
    assert.match(report, /^\| many tiny matrices \| FAILED to run \/ not run: device lost \| \de\S+ \/ \de\S+ \|$/m);
    assert.match(report, /^\| in shared memory \| not run: device lost \| \de\S+ \/ \de\S+ \|$/m);
    assert.match(report, /^Stopped: \d+ checks passed, 1 failed, and \d+ were not run\.$/m);
    assert.ok(await page.isEnabled("#run"));
  });
}

test("a real half that failed shows, though the run is stopped in its complex half", async (context) => {
  const spoil = async (route) => {
    const response = await route.fetch();
    const fault = "calls.check = (op, complex) => (complex ? new Promise(() => {}) : 1);";
    await route.fulfill({ response, body: (await response.text()) + fault });
  };
  const { page } = await open(context, "benchmark.html", { prepare: (each) => each.context().route("**/worker.js", spoil) });
  await page.click("#run");
  await page.getByRole("timer").getByText(/^[1-9] s$/).waitFor();
  await page.click("#stop");
  assert.equal(await status(page, /^Stopped/), "Stopped: 0 checks passed, 1 failed, and 27 were not run.");
  assert.match(await copied(page), /^\| many tiny matrices \| 1e\+0 FAILED \/ not run: stopped \|$/m);
});

test("WebGPU with no adapter is not called missing", async (context) => {
  const prepare = (each) => each.addInitScript("GPU.prototype.requestAdapter = async () => null");
  const { page } = await open(context, "benchmark.html", { gpu: true, prepare });
  await status(page, /^No GPU: this browser has WebGPU, but found no adapter for it\./);
});

for (const [name, script] of [
  ["denied", "navigator.clipboard.writeText = () => Promise.reject(new DOMException('', 'NotAllowedError'))"],
  ["missing", "delete Navigator.prototype.clipboard"],
]) {
  test(`the text is selected if the clipboard is ${name}`, async (context) => {
    const { page, errors } = await open(context, "benchmark.html", { prepare: (each) => each.addInitScript(script) });
    for (const button of ["#run", "#stop", "#copy"]) await page.click(button);
    await status(page, /Select the text below/);
    assert.equal(await page.locator("#report:focus").evaluate((area) => area.selectionEnd - area.selectionStart), (await page.inputValue("#report")).length);
    assert.deepEqual(errors, []);
  });
}

test("a whole run checks every kernel family on both devices, and times them", async (context) => {
  const { page, errors } = await open(context, "benchmark.html", { gpu: true, width: 320 });
  await page.click("#run");
  const verdict = await status(page, /^Done/);
  const report = await copied(page);
  console.log(report);
  assert.deepEqual(errors, []);
  assert.equal(verdict, "Done: 56 checks passed, 0 failed, and 0 were not run.");
  assert.match(report, /^WebGPU on .*swiftshader.*, with SIMD\./);
  assert.match(report, /^\| 10000×3×3 (\| [\d.]+ \/ [\d.]+ ){3}\|$/m);
  assert.match(report, /^\| tall least squares (\| \S+ \/ \S+ ){2}\|$/m);
  await assertFits(page, "benchmark");
});
