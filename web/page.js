import { element, start } from "./start.js";

const FEWEST_POINTS = 5;
const canvas = /** @type {HTMLCanvasElement} */ (document.querySelector("canvas"));
const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));

/** Coordinates run from −1 to 1. */
let points = Array.from({ length: 24 }, (_, index) => {
  const [x, y] = [Math.cos((index * Math.PI) / 12), Math.sin((index * Math.PI) / 12)];
  return [0.6 * x + 0.01 * Math.sin(7 * index), 0.2 * x + 0.35 * y + 0.01 * Math.cos(5 * index)];
});
let step = 0;

const toCanvas = (/** @type {number} */ at) => ((at + 1) * canvas.width) / 2;

/**
 * @param {[Float32Array, string][]} curves each outline with its colour
 * @param {ArrayLike<number>} weights
 */
function draw(curves, weights) {
  pen.clearRect(0, 0, canvas.width, canvas.height);
  for (const [outline, colour] of curves) {
    pen.beginPath();
    for (let at = 0; at < outline.length; at += 2) pen.lineTo(toCanvas(outline[at]), toCanvas(outline[at + 1]));
    [pen.strokeStyle, pen.lineWidth] = [colour, 2];
    pen.stroke();
  }
  points.forEach(([x, y], index) => {
    pen.beginPath();
    pen.arc(toCanvas(x), toCanvas(y), 5, 0, 2 * Math.PI);
    [pen.strokeStyle, pen.lineWidth, pen.fillStyle] = ["black", 1, `rgb(0 0 0 / ${weights[index] ?? 1})`];
    pen.fill();
    pen.stroke();
  });
}

/** @param {number[][]} next */
function setPoints(next) {
  [points, step] = [next, 0];
  element("progress").textContent = points.length < FEWEST_POINTS ? `An ellipse needs ${FEWEST_POINTS} points.` : "";
  draw([], []);
}

canvas.onclick = (event) => {
  const point = [event.offsetX / canvas.clientWidth, event.offsetY / canvas.clientHeight];
  setPoints([...points, point.map((at) => 2 * at - 1)]);
};
element("clear").onclick = () => setPoints([]);
setPoints(points);

const { cpu, gpu, reason } = await start();
element("device").textContent = gpu ? "Training on WebGPU." : `Training on the CPU: ${reason}.`;
const device = gpu ?? cpu;
let steps = Infinity;
let plain = new Float32Array();
for (;;) {
  await new Promise(requestAnimationFrame);
  if (step >= steps || points.length < FEWEST_POINTS) continue;
  const fitted = points;
  if (step === 0) ({ plain, steps } = await device.call("fit", points));
  const begun = performance.now();
  const { outline, weights } = await device.call("step");
  element("time").textContent = `A step takes ${(performance.now() - begun).toFixed(1)} ms.`;
  // A click during the step has started the training again.
  if (fitted !== points) continue;
  draw([[plain, "#e53935"], [outline, "#1565c0"]], weights);
  step += 1;
  const ignored = weights.filter((/** @type {number} */ weight) => weight < 0.5).length;
  element("progress").textContent = `Step ${step} of ${steps}: ${ignored} of ${points.length} points ignored.`;
}
