// Serves this folder's pages on loopback. Run directly, it keeps serving on port 8080.
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { fileURLToPath } from "node:url";

const FILES = new Map([
  ["/index.html", "text/html"],
  ["/benchmark.html", "text/html"],
  ["/style.css", "text/css"],
  ["/start.js", "text/javascript"],
  ["/device.js", "text/javascript"],
  ["/worker.js", "text/javascript"],
  ["/canvas.js", "text/javascript"],
  ["/page.js", "text/javascript"],
  ["/benchmark.js", "text/javascript"],
  ["/pkg/burn_qr_web.js", "text/javascript"],
  ["/pkg/burn_qr_web_bg.wasm", "application/wasm"],
]);
const NOT_FOUND = `<!doctype html><html lang="en"><title>Not found</title>There is no such page. <a href="/">Go to the ellipse</a>`;

/** @param {number} port 0 for any free one */
export async function serve(port) {
  const server = createServer(async (request, response) => {
    const path = (request.url ?? "").split("?")[0].replace(/\/$/, "/index.html");
    const file = FILES.has(path) && (await readFile(new URL(`.${path}`, import.meta.url)).catch(() => undefined));
    const [status, type, body] = file ? [200, FILES.get(path), file] : [404, "text/html", NOT_FOUND];
    response.writeHead(status, { "content-type": type, "content-length": body.length }).end(body);
  });
  await new Promise((resolve) => server.listen(port, "127.0.0.1", () => resolve(undefined)));
  const address = /** @type {import("node:net").AddressInfo} */ (server.address());
  return { server, url: `http://127.0.0.1:${address.port}/` };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(`Open ${(await serve(8080)).url}`);
