import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { test } from "node:test";
import { GPU_FAULTS, assertFits, inGpuWorker, open, status } from "./browser.js";

const [BLACK, RED, BLUE, GREEN] = [[0, 0, 0], [229, 57, 53], [21, 101, 192], [46, 125, 50]];
const verdict = (page) => status(page, /ignored|no ellipse/);

async function click(page, points) {
  for (const [x, y] of points) await page.click("canvas", { position: { x, y } });
}

/** Where the canvas has nearly this colour: a point that is kept lets a trace of the curve through. */
const painted = (page, colour) =>
  page.locator("canvas").evaluate((canvas, wanted) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, 600, 600);
    const found = [];
    for (let at = 0; at < 600 * 600; at++) {
      if (wanted.every((value, channel) => Math.abs(data[4 * at + channel] - value) < 8)) found.push([at % 600, Math.floor(at / 600)]);
    }
    return found;
  }, [...colour, 255]);
const distance = ([x, y], pixels) => Math.min(...pixels.map(([u, v]) => Math.hypot(u - x, v - y)));

for (const [gpu, says] of [[true, "Training on WebGPU."], [false, "Training on the CPU: this browser has no WebGPU."]]) {
  test(`outliers fade, and the curves part: ${says}`, async (context) => {
    const { page, errors } = await open(context, "", { gpu });
    assert.equal(await verdict(page), "4 of 28 points ignored.");
    assert.equal(await page.textContent("#device"), says);
    assert.match(await page.getByRole("timer").textContent(), /^Step 60 of 60 took [\d.]+ ms\.$/);
    await assertFits(page, gpu ? "webgpu" : "cpu");
    const [red, blue] = [await painted(page, RED), await painted(page, BLUE)];
    assert.ok(red.some((pixel) => distance(pixel, blue) > 50));

    for (const point of [[300, 300], [15, 585]]) {
      await page.click("#restore");
      await click(page, [point]);
      assert.equal(await verdict(page), "5 of 29 points ignored.");
      const black = await painted(page, BLACK);
      assert.ok(distance(point, black) > 3 && distance([480, 363], black) < 1);
      assert.ok(distance([480, 363], await painted(page, BLUE)) < 12);
    }
    assert.deepEqual(errors, []);
  });
}

test("few points give an ellipse, or a message", async (context) => {
  const { page, errors } = await open(context, "");
  await status(page, /^Training on the CPU/);
  const none = "These points fit no ellipse. Add more, around one.";
  const six = (point) => Array.from({ length: 6 }, (_, at) => point(at));
  for (const [points, says] of [
    [six((at) => [100 + 70 * at, 200]), none],
    [six((at) => [100 + 70 * at, 150 + 45 * at + (at % 2)]), none],
    [[[120, 200], [400, 130], [330, 310], [480, 450], [170, 420]], none],
    [[[120, 200], [400, 130], [500, 310], [420, 450], [170, 420]], "0 of 5 points ignored."],
  ]) {
    await page.click("#clear");
    assert.equal(await page.textContent("#progress"), "An ellipse needs 5 distinct points: add 5 more.");
    await click(page, points);
    assert.equal(await verdict(page), says);
    assert.equal((await painted(page, BLUE)).length > 0, says !== none);
  }
  assert.deepEqual(errors, []);
});

test("one spot counts once, however often it is clicked", async (context) => {
  const { page } = await open(context, "");
  await status(page, /^Training on the CPU/);
  await page.click("#clear");
  await click(page, Array.from({ length: 6 }, () => [200, 200]));
  assert.equal(await page.textContent("#progress"), "An ellipse needs 5 distinct points: add 4 more.");
});

for (const [width, height] of [[1280, 800], [1366, 650]]) {
  test(`the canvas, its help and the status are in view at ${width}×${height}`, async (context) => {
    const { page } = await open(context, "", { prepare: (each) => each.setViewportSize({ width, height }) });
    await verdict(page);
    for (const selector of ["canvas", "#help", "#progress", "#device"]) {
      const box = await page.locator(selector).boundingBox();
      assert.ok(box.y >= 0 && box.y + box.height <= height, selector);
    }
  });
}

test("black points have a white ground under dark forced colours", async (context) => {
  const prepare = (each) => each.emulateMedia({ forcedColors: "active", colorScheme: "dark" });
  const { page } = await open(context, "", { prepare });
  const ground = await page.locator("canvas").evaluate((canvas) => getComputedStyle(canvas).backgroundColor);
  assert.equal(ground, "rgb(255, 255, 255)");
});

test("the keyboard alone clears, adds points and restores the example", async (context) => {
  const { page } = await open(context, "");
  await status(page, /^Training on the CPU/);
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await press("Tab", "Tab", "Enter", "Shift+Tab");
  assert.equal(await page.locator(":focus").getAttribute("aria-label"), "The points and their ellipse");
  assert.deepEqual(await painted(page, BLACK), []);
  assert.ok(distance([300, 300], await painted(page, GREEN)) < 2);
  for (const way of [["Right"], ["Right", "Down"], ["Down", "Left"], ["Left"], ["Left", "Up"]]) {
    for (const arrow of way) await press(...Array(6).fill(`Arrow${arrow}`));
    await press(way.length > 1 ? "Enter" : "Space");
  }
  assert.equal(await verdict(page), "0 of 5 points ignored.");
  assert.ok(distance([480, 390], await painted(page, BLACK)) < 1);
  await press("Tab", "Tab", "Enter");
  assert.equal(await verdict(page), "4 of 28 points ignored.");
});

test("the page fits 320 px, where a tap lands under the finger", async (context) => {
  const { page } = await open(context, "index.html?from=a-link", { width: 320 });
  await verdict(page);
  await assertFits(page, "narrow");
  await page.click("#clear");
  await click(page, [[72, 216]]);
  assert.ok(distance([150, 450], await painted(page, BLACK)) < 1);
});

test("the lines on the page are the model's", async (context) => {
  const { page } = await open(context, "");
  const model = await readFile(new URL("../examples/ellipse_fit/model.rs", import.meta.url), "utf8");
  const shown = await page.textContent("pre");
  assert.ok(shown.includes("LstsqProblem") && model.replaceAll(/^ +/gm, "").includes(shown));
});

for (const [name, fault] of Object.entries(GPU_FAULTS)) {
  test(`the CPU takes over from a GPU that ${name}`, async (context) => {
    const { page } = await open(context, "", { gpu: true });
    await page.getByRole("timer").getByText("Step").waitFor();
    await inGpuWorker(page, fault);
    await page.click("#restore");
    assert.equal(await verdict(page), "4 of 28 points ignored.");
    assert.equal(await page.textContent("#device"), "Training on the CPU: the GPU stopped working.");
  });
}
