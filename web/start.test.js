import assert from "node:assert/strict";
import { test } from "node:test";
import { open, status } from "./browser.js";

const routed = (file, answer) => ({ prepare: (page) => page.context().route(`**/${file}`, answer) });

for (const [path, script] of [["index.html", "page.js"], ["benchmark.html", "benchmark.js"]]) {
  test(`${path} shows that it is loading`, async (context) => {
    const { page } = await open(context, path, routed("*.wasm", () => {}));
    assert.ok(await page.isVisible("#loading"));
  });

  for (const [file, answer, cause] of [
    [script, { status: 404 }, ".+"],
    ["start.js", { contentType: "text/javascript", body: "export const cut = (" }, ".+"],
    ["worker.js", { status: 404 }, "a script did not load"],
    ["burn_qr_web.js", { status: 404 }, "a script did not load"],
    ["*.wasm", { status: 503 }, "the server answered 503 for the module"],
  ]) {
    test(`${path} says so when ${file} does not load`, async (context) => {
      const { page } = await open(context, path, routed(file, (route) => route.fulfill(answer)));
      await status(page, new RegExp(`^The page has stopped \\(${cause}\\)\\. Reload it to try again\\.$`));
      assert.ok(await page.isHidden("#loading"));
    });
  }
}

test("the CPU stands in for a GPU that does not start", async (context) => {
  const refuse = async (route) => {
    const response = await route.fetch();
    const fault = `GPUAdapter.prototype.requestDevice = () => Promise.reject(new Error("busy"));`;
    await route.fulfill({ response, body: fault + (await response.text()) });
  };
  const { page } = await open(context, "", { gpu: true, ...routed("worker.js", refuse) });
  assert.equal(await status(page, /ignored/), "4 of 28 points ignored.");
  assert.equal(await page.textContent("#device"), "Training on the CPU: WebGPU did not start.");
});
