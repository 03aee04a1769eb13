import { element, start } from "./start.js";

/** @typedef {import("./worker.js").Shape} Shape */
/** @typedef {import("./device.js").Device} Device */

/** Roughly from light to heavy. @type {Shape[]} */
const SHAPES = [
  [10000, 3, 3], [1000, 8, 8], [64, 32, 32], [1, 128, 128], [1, 512, 16], [1000, 32, 32], [1, 512, 512],
  [1, 100000, 32], [1, 1024, 1024],
];
/** @type {[name: string, op: string, ...Shape][]} */
const FAMILIES = [
  ["many tiny matrices", "qr", 3000, 3, 3],
  ["in shared memory", "qr", 5, 24, 24],
  ["in registers", "qr", 2, 64, 64],
  ["panels and tiles", "qr", 2, 150, 140],
  ["a tree", "qr", 1, 5000, 6],
  ["small pivoted", "pivoted", 3, 9, 6],
  ["large pivoted", "pivoted", 1, 200, 195],
  ["small triangular", "triangular", 3, 7, 7],
  ["blocked triangular", "triangular", 1, 300, 300],
  ["small least squares", "lstsq", 3, 16, 4],
  ["tall least squares", "lstsq", 1, 3000, 5],
];
const TOLERANCE = 1e-4;
/** A column ends after a pass that takes this long. */
const TOO_SLOW_MS = 1500;
/** Burn's own QR forms an m×m Q, one column at a time. */
const BURN_ROWS = 512;

const report = /** @type {HTMLTextAreaElement} */ (element("report"));
const [run, copy] = ["run", "copy"].map((id) => /** @type {HTMLButtonElement} */ (element(id)));

/** Shows a line of progress before the page is kept busy. */
function say(/** @type {string} */ text) {
  element("progress").textContent = text;
  return new Promise((resolve) => setTimeout(resolve));
}

/** Starts a table, on the page and in the report. Returns the function that adds a row. */
function table(/** @type {string} */ id, /** @type {string[]} */ titles) {
  const add = (/** @type {string[]} */ cells, tag = "td") => {
    const row = element(id).appendChild(document.createElement("tr"));
    for (const cell of cells) row.appendChild(document.createElement(tag)).textContent = cell;
    report.value += `| ${cells.join(" | ")} |\n`;
  };
  element(id).replaceChildren();
  report.value += "\n";
  add(titles, "th");
  report.value += `|${" --- |".repeat(titles.length)}\n`;
  return add;
}

/** @param {{ title: string, device: Device, withBurn?: boolean }[]} columns */
async function measure(columns) {
  const add = table("times", ["batch × m × n", ...columns.map(({ title }) => title)]);
  const ended = new Set();
  for (const shape of SHAPES) {
    const cells = [shape.join("×")];
    for (const { title, device, withBurn = false } of columns) {
      const times = [];
      for (const backward of ended.has(title) || (withBurn && shape[1] > BURN_ROWS) ? [] : [false, true]) {
        await say(`Timing ${cells[0]}: ${title}.`);
        times.push(await device.call("time", withBurn, backward, shape));
      }
      if (Math.max(...times) > TOO_SLOW_MS) ended.add(title);
      cells.push(times.map((each) => Number(each.toPrecision(3))).join(" / ") || "not run");
    }
    add(cells);
  }
}

/** Resolves to the number of failures. @param {{ title: string, device: Device }[]} columns */
async function check(columns) {
  const add = table("checks", ["largest error, real / complex", ...columns.map(({ title }) => title)]);
  let failures = 0;
  for (const [name, op, ...shape] of FAMILIES) {
    const cells = [name];
    for (const { title, device } of columns) {
      await say(`Checking ${name}: ${title}.`);
      const errors = [await device.call("check", op, false, shape), await device.call("check", op, true, shape)];
      failures += errors.filter((error) => !(error < TOLERANCE)).length;
      cells.push(errors.map((error) => error.toExponential(0) + (error < TOLERANCE ? "" : " FAILED")).join(" / "));
    }
    add(cells);
  }
  return failures;
}

const { cpu, gpu, name, reason } = await start();
const heading = `${gpu ? `WebGPU on ${name}` : `No GPU: ${reason}`}. The CPU runs one thread, ${(await cpu.call("simd")) ? "with" : "without"} SIMD.`;
const onCpu = [{ title: "burn-qr, CPU", device: cpu }];
const onGpu = gpu ? [{ title: "burn-qr, GPU", device: gpu }] : [];
const burn = gpu ? [{ title: "burn::linalg::qr, GPU", device: gpu, withBurn: true }] : [];
element("device").textContent = heading;
run.disabled = false;
run.onclick = async () => {
  run.disabled = copy.disabled = report.hidden = true;
  report.value = `${heading}\n${navigator.userAgent}\nQR in f32: milliseconds, forward / forward + backward.\n`;
  const failures = await check([...onGpu, ...onCpu]);
  await measure([...onGpu, ...burn, ...onCpu]);
  await say(failures ? `Done: ${failures} checks failed.` : "Done: every check passed.");
  run.disabled = copy.disabled = report.hidden = false;
};
copy.onclick = () => navigator.clipboard.writeText(report.value);
