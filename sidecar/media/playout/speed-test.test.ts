import { once } from "node:events";
import { createServer } from "node:http";
import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { listenerFor } from "../../../common/http/routing.ts";
import { speedTest } from "./speed-test.ts";

test("a speed test cannot be compressed, and is refused by a full server and past its rate", async () => {
  let hasRoom = false;
  const server = createServer(listenerFor([speedTest(() => hasRoom)], console.error));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const get = (init) => fetch(`http://127.0.0.1:${server.address().port}/speed-test`, init);
  expect(await (await get()).text()).toContain("keeps its bandwidth for viewers");

  hasRoom = true;
  const body = Buffer.from(await (await get()).arrayBuffer());
  expect([body.length, gzipSync(body, { level: 1 }).length > body.length]).toEqual([2 ** 21, true]);
  const answers = await Promise.all(Array.from({ length: 60 }, () => get({ method: "HEAD" })));
  const refused = answers.filter(({ status, headers }) => status === 503 && headers.has("retry-after"));
  expect([answers.filter(({ ok }) => ok).length >= 9, refused.length > 0]).toEqual([true, true]);
});
