import { element, say, start } from "./start.js";

/** @typedef {import("./worker.js").Shape} Shape */
/** @typedef {import("./device.js").Device} Device */
/** @typedef {{ title: string, device: Device, withBurn?: boolean }} Column */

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
  ["small LU", "solve", 3, 7, 7],
  ["blocked LU", "solve", 1, 100, 100],
  ["Jacobi rotations", "svd", 3, 9, 6],
];
const TOLERANCE = 1e-4;
/** A column ends after a pass that takes this long. */
const TOO_SLOW_MS = 1500;
/** Burn's own QR forms an m×m Q, one column at a time. */
const BURN_ROWS = 512;

const report = /** @type {HTMLTextAreaElement} */ (element("report"));
const [run, stop, copy] = ["run", "stop", "copy"].map((id) => /** @type {HTMLButtonElement} */ (element(id)));

const { cpu, gpu, name, reason } = await start();
const heading = `${gpu ? `WebGPU on ${name}` : `No GPU: ${reason}`}. The CPU runs one thread, ${(await cpu.call("simd")) ? "with" : "without"} SIMD.`;
const onCpu = [{ title: "burn-qr, CPU", device: cpu }];
const onGpu = gpu ? [{ title: "burn-qr, GPU", device: gpu }] : [];
const burn = gpu ? [{ title: "burn::linalg::qr, GPU", device: gpu, withBurn: true }] : [];
const checked = [...onGpu, ...onCpu];
/** @type {Column[]} */
const timed = [...onGpu, ...burn, ...onCpu];
const CELLS = FAMILIES.length * checked.length + SHAPES.length * timed.length;

/** Each family is checked on each device, for real and for complex matrices. */
const CHECKS = 2 * FAMILIES.length * checked.length;

/** Of this run: the cells begun, and the devices that have failed. */
let cells = 0;
const lost = new Set();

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

/** The text that `work` gives, or why it gave none. A device that fails leaves the rest of the run to the other. */
async function attempt(/** @type {Device} */ device, /** @type {() => Promise<string>} */ work) {
  if (lost.has(device)) return "not run: device lost";
  if (stop.disabled) return "not run: stopped";
  try {
    return await work();
  } catch {
    if (stop.disabled) return "not run: stopped";
    lost.add(device);
    say("device", `${heading} The ${device.onGpu ? "GPU" : "CPU"} stopped working during this run.`);
    return "FAILED to run";
  }
}

function announce(/** @type {string} */ task, /** @type {Column} */ { title }) {
  cells += 1;
  say("progress", `${cells} of ${CELLS}. ${task}: ${title}.`);
}

async function measure() {
  const add = table("times", ["batch × m × n", ...timed.map(({ title }) => title)]);
  const tooSlow = new Set();
  for (const shape of SHAPES) {
    const row = [shape.join("×")];
    for (const column of timed) {
      const { device, withBurn = false } = column;
      const time = async () => {
        if (tooSlow.has(column)) return "not run: too slow";
        if (withBurn && shape[1] > BURN_ROWS) return "not run: too many rows";
        const times = [await device.call("time", withBurn, false, shape), await device.call("time", withBurn, true, shape)];
        if (Math.max(...times) > TOO_SLOW_MS) tooSlow.add(column);
        return times.map((each) => Number(each.toPrecision(3))).join(" / ");
      };
      announce(`Timing ${row[0]}`, column);
      row.push(await attempt(device, time));
    }
    add(row);
  }
}

/** Resolves to the counts, as a sentence. */
async function check() {
  const add = table("checks", ["largest error, real / complex", ...checked.map(({ title }) => title)]);
  let [passed, failed] = [0, 0];
  for (const [family, op, ...shape] of FAMILIES) {
    const row = [family];
    for (const column of checked) {
      announce(`Checking ${family}`, column);
      const halves = [];
      for (const complex of [false, true]) {
        const text = await attempt(column.device, async () => {
          const error = await column.device.call("check", op, complex, shape);
          return error.toExponential(0) + (error < TOLERANCE ? "" : " FAILED");
        });
        if (text.includes("FAILED")) failed += 1;
        else if (!text.startsWith("not run")) passed += 1;
        halves.push(text);
      }
      const neitherRan = halves.every((text) => text.startsWith("not run"));
      row.push(neitherRan ? halves[0] : halves.join(" / "));
    }
    add(row);
  }
  return `${passed} checks passed, ${failed} failed, and ${CHECKS - passed - failed} were not run.`;
}

run.onclick = async () => {
  [run.disabled, stop.disabled, copy.disabled, report.hidden] = [true, false, true, true];
  stop.focus();
  cells = 0;
  lost.clear();
  say("device", heading);
  say("copied", "");
  element("times").replaceChildren();
  report.value = `${heading}\n${navigator.userAgent}\nQR in f32: milliseconds, forward / forward + backward.\n`;
  const begun = performance.now();
  const tick = () => say("time", `${((performance.now() - begun) / 1000).toFixed(0)} s`);
  const clock = setInterval(tick, 250);
  const counts = await check();
  await measure();
  clearInterval(clock);
  const ending = `${stop.disabled ? "Stopped" : lost.size ? "Done, but a device was lost" : "Done"}: ${counts}`;
  say("progress", ending);
  report.value += `\n${ending}\n`;
  [run.disabled, stop.disabled, copy.disabled, report.hidden] = [false, true, false, false];
};

stop.onclick = () => {
  stop.disabled = true;
  for (const { device } of checked) device.stop(new Error("stopped"));
};

copy.onclick = async () => {
  try {
    await navigator.clipboard.writeText(report.value);
    say("copied", "Copied.");
  } catch {
    report.select();
    say("copied", "The browser refused. Select the text below, and copy it yourself.");
  }
};

say("device", heading);
run.disabled = false;
