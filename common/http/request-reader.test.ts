import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test, vi } from "vitest";
import { limitConnections } from "./connections.ts";
import { clientOf, requestFor, turns } from "./testing/client.ts";
import { workQueue } from "./work-queue.ts";

/** Answers with the URL, except that it never answers /hold, and answers /count with the size of the request's body. */
async function echoServer() {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(request);
    let size = 0;
    if (request.url === "/count")
      request.on("data", ({ length }) => (size += length)).on("end", () => response.end(String(size)));
    else if (request.url === "/promised") void Promise.resolve().then(() => response.end(request.url));
    else if (request.url !== "/hold") response.end(request.url);
  });
  limitConnections(server, 1000);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { server, requests, open: () => clientOf(server.address().port) };
}

const textOf = async (answer) => String((await answer).body);

test("pipelined requests are all answered, in order, and one in each turn of the event loop", async () => {
  const { requests, open } = await echoServer();
  const { socket, next } = open();
  const paths = Array.from({ length: 300 }, (_, index) => `/${index}`);
  const answers = paths.map(() => textOf(next()));
  socket.end(paths.map((path) => requestFor(path)).join(""));
  await answers[0];
  const before = requests.length;
  await turns(10);
  expect(requests.length - before).toBeLessThanOrEqual(10);
  expect(await Promise.all(answers)).toEqual(paths);
});

test.each([
  ["requests", requestFor("/hold").repeat(50_000)],
  ["body", requestFor("/hold", "Content-Length: 2000000") + "x".repeat(2e6)],
])("behind a request that waits, a client's further %s stay in the kernel", async (_name, text) => {
  const { server, requests, open } = await echoServer();
  open().socket.write(text);
  const [request] = await once(server, "request");
  await turns(100);
  expect([requests.length, request.readableLength]).toEqual([1, 0]);
  expect(request.socket.bytesRead).toBeLessThan(150_000);
  expect(await textOf(open().get("/other"))).toBe("/other");
});

test("a body is read whether or not its handler wants it, and the next request follows", async () => {
  const { socket, next, get } = (await echoServer()).open();
  const body = "ab\r\n\r\n".repeat(20) + "x".repeat(100_000);
  const answers = [next(), next()];
  for (const path of ["/count", "/ignore"]) socket.write(requestFor(path, `Content-Length: ${body.length}`) + body);
  expect(await Promise.all([...answers, get("/next")].map(textOf))).toEqual([`${body.length}`, "/ignore", "/next"]);
});

test("requests are read rightly wherever their bytes are split", async () => {
  const { socket, next } = (await echoServer()).open();
  const text = requestFor("/a") + requestFor("/b");
  for (let cut = 1; cut < text.length; cut++) {
    const answers = [next(), next()];
    socket.write(text.slice(0, cut));
    await turns(4);
    socket.write(text.slice(cut));
    expect(await Promise.all(answers.map(textOf))).toEqual(["/a", "/b"]);
  }
});

test("a flood of requests that Node refuses by itself does no harm", async () => {
  const { server, open } = await echoServer();
  const { socket } = open();
  socket.write(requestFor("/", "Expect: nothing").repeat(500) + requestFor("/last"));
  expect((await once(server, "request"))[0].url).toBe("/last");
});

test("a client that closes its side after its requests gets every answer, and is then closed", async () => {
  const { socket, next, closed } = (await echoServer()).open();
  const answers = [next(), next()].map((answer) => Promise.race([textOf(answer), closed]));
  socket.end(requestFor("/promised").repeat(2));
  expect(await Promise.all([...answers, closed])).toEqual(["/promised", "/promised", "closed"]);
});

test("a client that goes while its request waits is noticed", async () => {
  const { server, open } = await echoServer();
  const { socket } = open();
  socket.write(requestFor("/hold"));
  const [, response] = await once(server, "request");
  socket.destroy();
  await once(response, "close");
  expect(response.writableEnded).toBe(false);
});

test("only 256 connections may have a backlog of requests", async () => {
  const { open } = await echoServer();
  const clients = Array.from({ length: 260 }, open);
  for (const { socket } of clients) socket.write(requestFor("/hold").repeat(1000));
  await vi.waitFor(() => expect(clients.filter(({ socket }) => socket.destroyed)).toHaveLength(4), 20_000);
});

test("a probe overtakes queued work, on a new connection and on one that it keeps", async () => {
  const { open } = await echoServer();
  const [prober, player] = [open(), open()];
  await Promise.all([prober.get("/healthz"), player.get("/live.m3u8")]);
  // Each job fills a slice, until the probes have been answered.
  let [left, isBusy] = [5000, true];
  const work = () => {
    left--;
    for (const endMs = performance.now() + 2; isBusy && performance.now() < endMs;);
  };
  for (let job = 0; job < 5000; job++) workQueue.add(work);
  const played = player.get("/live.m3u8").then(() => left);
  await Promise.all([prober.get("/healthz"), open().get("/readyz")]);
  isBusy = false;
  expect(left).toBeGreaterThan(0);
  expect(await played).toBe(0);
});
