import { once } from "node:events";
import { createServer, get } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { listenerFor, route, sendText } from "./routing.ts";

async function serve(...handlers) {
  const errors = [];
  const server = createServer(listenerFor(handlers, ({ message }) => errors.push(message))).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const ask = async (path, method = "GET") => {
    const [response] = await once(get({ host: "127.0.0.1", port: server.address().port, path, method }), "response");
    return `${response.statusCode} ${(await response.toArray()).join("")}`;
  };
  return { ask, errors };
}

test("a route is found by its path, whatever the query or the origin, and only for reading", async () => {
  const { ask } = await serve(route("/a", (_request, response) => sendText(response, 200, "A")));
  const answers = await Promise.all([
    ask("/a?b"),
    ask("http://edge/a"),
    ask("/a", "HEAD"),
    ask("/a", "PUT"),
    ask("/%"),
  ]);
  expect(answers).toEqual(["200 A", "200 A", "200 ", ...Array(2).fill("404 There is no such page.\n")]);
});

test("a handler that fails is logged, and the client is not shown why", async () => {
  const { ask, errors } = await serve(
    route("/throws", () => JSON.parse("secret")),
    route("/rejects", () => Promise.reject(new Error("secret"))),
  );
  for (const path of ["/throws", "/rejects"]) expect(await ask(path)).toMatch(/^500 This request failed/);
  expect(errors).toEqual([expect.stringContaining("secret"), "secret"]);
});
