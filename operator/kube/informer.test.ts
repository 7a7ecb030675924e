import { expect, onTestFinished, test, vi } from "vitest";
import { useSteppedClock } from "../../e2e/support/stepped-clock.ts";
import { eventually } from "../../e2e/support/eventually.ts";
import { apiServedBy } from "./testing/api-server.ts";
import { Informer } from "./informer.ts";

useSteppedClock();

const object = (name, version, value = version) => ({ metadata: { name, resourceVersion: `${version}` }, value });

/** Starts an informer on a server whose every answer the test gives. */
async function startInformer(watchSeconds, isOptional) {
  const calls = [];
  const api = await apiServedBy(({ url }, response) => {
    const query = Object.fromEntries(new URL(url, "http://server").searchParams);
    const list = (version, items, more) =>
      response.end(JSON.stringify({ items, metadata: { resourceVersion: `${version}`, continue: more } }));
    calls.push({
      query,
      response,
      list,
      send: (type, sent) => response.write(`${JSON.stringify({ type, object: sent })}\n`),
    });
  });
  const stopping = new AbortController();
  onTestFinished(() => stopping.abort());
  const [changed, failed] = [vi.fn(), vi.fn()];
  const options = {
    collection: { kind: "Pod" },
    groupOf: () => "all",
    digest: ({ value }) => value,
    changed,
    failed,
    watchSeconds,
    isOptional,
  };
  const informer = new Informer(api.with({ signal: stopping.signal }), options);
  const next = () => vi.waitUntil(() => calls.shift(), { timeout: 20_000, interval: 10 });
  return {
    informer,
    next,
    changed,
    failed,
    holds: (values) => eventually(() => expect(informer.of("all")).toEqual(values)),
  };
}

test("a refused list is not taken for an empty one, and a long list is read page by page", async () => {
  const { informer, next, failed, holds } = await startInformer();
  (await next()).response.writeHead(403).end('{"message":"no rights"}');
  (await next()).list(5, [object("a", 1)], "page-2");
  const second = await next();
  expect([informer.isSynced, informer.isFailing, second.query.continue]).toEqual([false, true, "page-2"]);
  expect(failed.mock.calls[0][0].message).toBe("Cannot list Pod objects: no rights");
  second.list(5, [object("b", 2)]);
  await holds([1, 2]);
});

test("after a reset or a stall the watch resumes from its last bookmark", async () => {
  const { next, holds } = await startInformer(1);
  (await next()).list(5, []);
  const first = await next();
  first.send("BOOKMARK", object(undefined, 6));
  first.send("ADDED", object("a", 7));
  await holds([7]);
  first.response.write('{"type":"ADDED","obj');
  first.response.socket.resetAndDestroy();
  const stalled = await next();
  stalled.send("BOOKMARK", object(undefined, 9));
  expect([stalled.query.resourceVersion, (await next()).query.resourceVersion]).toEqual(["7", "9"]);
});

test.each([
  ["an event", ({ send }) => send("ERROR", { code: 410, message: "too old" })],
  ["an answer", ({ response }) => response.writeHead(410).end()],
])("after a 410 as %s it lists again, and finds what it missed even at lower versions", async (_name, expire) => {
  const { next, holds } = await startInformer();
  (await next()).list(50, [object("gone", 40), object("restored", 41)]);
  expire(await next());
  (await next()).list(9, [object("restored", 3), object("new", 8)]);
  await holds([3, 8]);
});

test("a write is seen at once, is not undone by older events, and is not revived by a late answer", async () => {
  const { informer, next, holds, changed } = await startInformer();
  (await next()).list(5, [object("a", 5)]);
  const { send } = await next();
  informer.assume(object("a", 9));
  send("MODIFIED", object("a", 6));
  send("DELETED", object("a", 7));
  send("ADDED", object("b", 8));
  await holds([9, 8]);
  changed.mockClear();
  send("MODIFIED", object("b", 10, 8));
  send("DELETED", object("a", 12));
  await holds([8]);
  informer.assume(object("a", 11));
  expect([informer.of("all"), changed.mock.calls.length]).toEqual([[8], 1]);
});

test.each([403, 404])("an optional kind that answers %i is no failure, and is read once it is wanted", async (code) => {
  const { informer, next, failed, holds } = await startInformer(undefined, true);
  (await next()).response.writeHead(code).end();
  await eventually(() => expect(informer.absence?.code).toBe(code));
  expect([informer.isFailing, failed.mock.calls]).toEqual([false, []]);
  informer.retry();
  (await next()).list(5, [object("a", 4)]);
  await holds([4]);
  expect(informer.absence).toBeUndefined();
});
