// The canvas: what it shows, and adding points by pointer or keyboard. Coordinates run from −1 to 1.

/** @typedef {{ points: number[][], plain?: Float32Array, outline?: Float32Array, weights?: Float32Array }} Scene */

const ARROWS = new Map([["ArrowLeft", [-1, 0]], ["ArrowRight", [1, 0]], ["ArrowUp", [0, -1]], ["ArrowDown", [0, 1]]]);
const canvas = /** @type {HTMLCanvasElement} */ (document.querySelector("canvas"));
const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
const toCanvas = (/** @type {number} */ at) => ((at + 1) * canvas.width) / 2;

/** @type {Scene} */
let scene = { points: [] };
let cursor = [0, 0];

/** @param {ArrayLike<number>} path x and y in turn @param {string} colour @param {number[]} dashes */
function line(path, colour, dashes = []) {
  pen.beginPath();
  for (let at = 0; at < path.length; at += 2) pen.lineTo(toCanvas(path[at]), toCanvas(path[at + 1]));
  [pen.strokeStyle, pen.lineWidth] = [colour, 2];
  pen.setLineDash(dashes);
  pen.stroke();
  pen.setLineDash([]);
}

export function draw(next = scene) {
  scene = next;
  pen.clearRect(0, 0, canvas.width, canvas.height);
  line(scene.outline ?? [], "#1565c0");
  // Dashed and on top, so that both curves show where they agree.
  line(scene.plain ?? [], "#e53935", [8, 8]);
  scene.points.forEach(([x, y], index) => {
    pen.beginPath();
    pen.arc(toCanvas(x), toCanvas(y), 6, 0, 2 * Math.PI);
    [pen.strokeStyle, pen.lineWidth, pen.fillStyle] = ["black", 1, `rgb(0 0 0 / ${scene.weights?.[index] ?? 1})`];
    pen.fill();
    pen.stroke();
  });
  if (!canvas.matches(":focus-visible")) return;
  const [x, y] = cursor;
  line([x - 0.05, y, x + 0.05, y], "#2e7d32");
  line([x, y - 0.05, x, y + 0.05], "#2e7d32");
}

/** @param {(point: number[]) => void} add */
export function onPoint(add) {
  canvas.onclick = ({ offsetX, offsetY }) =>
    add([offsetX / canvas.clientWidth, offsetY / canvas.clientHeight].map((at) => 2 * at - 1));
  canvas.onfocus = canvas.onblur = () => draw();
  canvas.onkeydown = (event) => {
    const move = ARROWS.get(event.key);
    // With a modifier, an arrow is the browser's own shortcut.
    if (event.altKey || event.metaKey || event.ctrlKey) return;
    if (move) cursor = cursor.map((at, axis) => Math.max(-0.95, Math.min(0.95, at + 0.05 * move[axis])));
    else if (event.key !== "Enter" && event.key !== " ") return;
    else if (!event.repeat) add(cursor);
    event.preventDefault();
    draw();
  };
}
