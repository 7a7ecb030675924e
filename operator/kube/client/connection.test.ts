import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { expect, onTestFinished, test, vi } from "vitest";
import { scratchFile } from "../../../e2e/support/scratch.ts";
import { Api } from "./api.ts";
import { Connection } from "./connection.ts";

const POD = { kind: "Pod", namespace: "live", name: "tv-angel-0" };

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** A client with this user, on a server that answers with the token that it was sent, and refuses the token "1". */
async function apiFor(user) {
  const server = await listening(
    createServer(({ headers }, response) => {
      const token = headers.authorization.replace("Bearer ", "");
      response.writeHead(token === "1" ? 401 : 200).end(JSON.stringify(token));
    }),
  );
  return new Api(new Connection({ cluster: { server, "insecure-skip-tls-verify": true }, user }));
}

/** A plugin whose token is the number of times that it has run. */
function countingPlugin(before = "", expirationTimestamp = "") {
  const status = `{"status": {"token": "%d", "expirationTimestamp": "${expirationTimestamp}"}}`;
  const script = `${before}\necho >>"$0"; printf '${status}' $(wc -l <"$0")`;
  return { exec: { command: "sh", args: ["-c", script, scratchFile("runs", "\n")] } };
}

function fake(...toFake) {
  vi.useFakeTimers({ toFake });
  onTestFinished(() => vi.useRealTimers());
}

test("calls that overlap share one run of a plugin, and no time limit runs while it waits for a login", async () => {
  const login = scratchFile("login", "");
  const api = await apiFor(countingPlugin(`echo waiting >${login}; until [ ! -s ${login} ]; do sleep 0.01; done`));
  fake("setTimeout", "clearTimeout");
  const answers = Promise.all([api.get(POD), api.get(POD)]);
  await vi.waitUntil(() => readFileSync(login, "utf8"), { timeout: 60_000 });
  vi.advanceTimersByTime(600_000);
  writeFileSync(login, "");
  expect(await answers).toEqual(["2", "2"]);
});

test("a plugin is run again when its token has expired, and not before", async () => {
  const api = await apiFor(countingPlugin("", new Date(Date.now() + 3_600_000).toISOString()));
  fake("Date");
  expect([await api.get(POD), await api.get(POD)]).toEqual(["2", "2"]);
  vi.setSystemTime(Date.now() + 3_600_000);
  expect(await api.get(POD)).toBe("3");
});

test("a token file is read again after a refusal, and after a minute", async () => {
  const tokenFile = scratchFile("token", "1");
  const api = await apiFor({ tokenFile });
  fake("Date");
  await expect(api.get(POD)).rejects.toMatchObject({ code: 401 });
  writeFileSync(tokenFile, "2");
  expect(await api.get(POD)).toBe("2");
  writeFileSync(tokenFile, "3");
  vi.setSystemTime(Date.now() + 60_000);
  expect(await api.get(POD)).toBe("3");
});

test("a plugin that prints without end is stopped", async () => {
  const api = await apiFor({ exec: { command: "yes" } });
  await expect(api.get(POD)).rejects.toThrow("credential plugin yes printed more than 1 MiB");
});

test("a server of plain HTTP is asked for at the proxy by its whole URL", async () => {
  const proxy = await listening(createServer(({ url }, response) => response.end(JSON.stringify(url))));
  const connection = new Connection({ cluster: { server: "http://127.0.0.1:1/k8s", "proxy-url": proxy }, user: {} });
  expect(await new Api(connection).get(POD)).toBe("http://127.0.0.1:1/k8s/api/v1/namespaces/live/pods/tv-angel-0?");
});

test("a proxy that never opens its tunnel is named when the time is up", async () => {
  const proxy = await listening(createServer().on("connect", (_request, socket) => socket.unref()));
  const connection = new Connection({ cluster: { server: "https://127.0.0.1:1", "proxy-url": proxy }, user: {} });
  await expect(new Api(connection, { timeoutMs: 100 }).get(POD)).rejects.toThrow(
    `did not answer in time (through the proxy ${new URL(proxy).host})`,
  );
});
