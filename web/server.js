// Serves this folder's pages on loopback. Run directly, it keeps serving on port 8080.
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { fileURLToPath } from "node:url";

const FILES = new Map([
  ["/", ["index.html", "text/html"]],
  ["/benchmark.html", ["benchmark.html", "text/html"]],
  ["/style.css", ["style.css", "text/css"]],
  ["/start.js", ["start.js", "text/javascript"]],
  ["/page.js", ["page.js", "text/javascript"]],
  ["/benchmark.js", ["benchmark.js", "text/javascript"]],
  ["/pkg/burn_qr_web.js", ["pkg/burn_qr_web.js", "text/javascript"]],
  ["/pkg/burn_qr_web_bg.wasm", ["pkg/burn_qr_web_bg.wasm", "application/wasm"]],
]);

/** @param {number} port 0 for any free one */
export async function serve(port) {
  const server = createServer(async (request, response) => {
    const [name, type] = FILES.get(request.url ?? "") ?? [];
    const body = name && (await readFile(new URL(name, import.meta.url)).catch(() => undefined));
    response.writeHead(body ? 200 : 404, { "content-type": type ?? "text/plain", "content-length": body?.length ?? 0 }).end(body);
  });
  await new Promise((resolve) => server.listen(port, "127.0.0.1", () => resolve(undefined)));
  const address = /** @type {import("node:net").AddressInfo} */ (server.address());
  return { server, url: `http://127.0.0.1:${address.port}/` };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(`Open ${(await serve(8080)).url}`);
