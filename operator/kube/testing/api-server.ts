import { once } from "node:events";
import { createServer } from "node:http";
import { onTestFinished } from "vitest";
import { Api } from "../client/api.ts";
import { Connection } from "../client/connection.ts";

/** The operator's client, on a loopback server whose answers the test gives. */
export async function apiServedBy(listener) {
  const server = createServer(listener);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const cluster = { server: `http://127.0.0.1:${server.address().port}` };
  return new Api(new Connection({ cluster, user: {}, namespace: "default" }));
}
