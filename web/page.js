import { draw, onPoint } from "./canvas.js";
import { element, say, start } from "./start.js";

const FEWEST_POINTS = 5;
const EXAMPLE = [
  ...Array.from({ length: 24 }, (_, index) => {
    const [x, y] = [Math.cos((index * Math.PI) / 12), Math.sin((index * Math.PI) / 12)];
    return [0.6 * x + 0.01 * Math.sin(7 * index), 0.2 * x + 0.35 * y + 0.01 * Math.cos(5 * index)];
  }),
  [-0.7, 0.6], [0.57, -0.63], [0.1, 0.87], [-0.15, -0.8],
];

/** Each change makes a new array. @type {number[][]} */
let points = [];
let wake = () => {};

/** The number of points that an ellipse still needs. One that is clicked again counts once. */
const missing = () => Math.max(0, FEWEST_POINTS - new Set(points.map(String)).size);

/** @param {number[][]} next */
function setPoints(next) {
  points = [...next];
  say("progress", missing() ? `An ellipse needs ${FEWEST_POINTS} distinct points: add ${missing()} more.` : "");
  say("time", "");
  draw({ points });
  wake();
}

/** Trains to the end, or until the points change. @param {import("./device.js").Device} device */
async function train(device) {
  const fitted = points;
  say("progress", `Training on ${points.length} points…`);
  const { plain, steps } = await device.call("fit", fitted);
  for (let step = 1; step <= steps; step++) {
    const begun = performance.now();
    const { outline, weights } = await device.call("step");
    if (fitted !== points) return;
    say("time", `Step ${step} of ${steps} took ${(performance.now() - begun).toFixed(1)} ms.`);
    draw({ points, plain, outline, weights });
    if (step === steps) say("progress", verdict(plain, outline, weights));
    await new Promise(requestAnimationFrame);
  }
}

/** @param {Float32Array} plain @param {Float32Array} outline @param {Float32Array} weights */
function verdict(plain, outline, weights) {
  if (!outline.length) return "These points fit no ellipse. Add more, around one.";
  const ignored = weights.filter((weight) => weight < 0.5).length;
  return `${ignored} of ${weights.length} points ignored.${plain.length ? "" : " The plain fit is no ellipse."}`;
}

onPoint((point) => setPoints([...points, point]));
element("clear").onclick = () => setPoints([]);
element("restore").onclick = () => setPoints(EXAMPLE);
setPoints(EXAMPLE);

const { cpu, gpu, reason } = await start();
say("device", gpu ? "Training on WebGPU." : `Training on the CPU: ${reason}.`);
for (let device = gpu ?? cpu; ; ) {
  const changed = new Promise((resolve) => (wake = () => resolve(undefined)));
  try {
    if (!missing()) await train(device);
    await changed;
  } catch (error) {
    if (device === cpu) throw error;
    device = cpu;
    say("device", "Training on the CPU: the GPU stopped working.");
  }
}
