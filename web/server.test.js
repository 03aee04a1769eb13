import assert from "node:assert/strict";
import { after, test } from "node:test";
import { serve } from "./server.js";

const { server, url } = await serve(0);
after(() => server.close());

test("a page answers under its name, and with any query", async () => {
  for (const [path, says] of [
    ["", "its outliers</h1>"],
    ["?from=a/link/", "its outliers</h1>"],
    ["index.html", "its outliers</h1>"],
    ["index.html?a=1?b", "its outliers</h1>"],
    ["benchmark.html?", "on your GPU</h1>"],
  ]) {
    const response = await fetch(url + path);
    assert.deepEqual([response.status, response.headers.get("content-type")], [200, "text/html"], path);
    assert.ok((await response.text()).includes(says), path);
  }
});

test("any other address leads back to the page", async () => {
  for (const path of ["nothing", "/", "pkg/", "server.js", "%"]) {
    const response = await fetch(url + path);
    assert.equal(response.status, 404, path);
    assert.match(await response.text(), /no such page.*href="\/"/);
  }
});
