import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { expect, test } from "vitest";
import { describeFile } from "./digest.ts";
import { Fetcher } from "./fetcher.ts";

const BYTES = randomBytes(1000);
const FILE = describeFile("1-1.ts", BYTES);

const honest = (offset, onData) => onData(BYTES.subarray(offset));
const lacking = () => undefined;

/** Each holder is a function that answers a request. All but the one named store are edges. */
function fetcherFrom(holders) {
  const [asked, faults] = [[], []];
  const fetcher = new Fetcher({
    holders: () => Object.keys(holders).map((id) => ({ id, key: id, role: id === "store" ? id : "edge" })),
    readFrom: async ({ id }, { offset }, onData, signal) => {
      asked.push(`${id}@${offset}`);
      await holders[id](offset, onData, signal);
    },
    onBytes: () => undefined,
    onFault: (fault, { from }) => faults.push([fault, from]),
  });
  return { asked, faults, fetch: (patienceMs = 60_000) => fetcher.fetch(FILE, patienceMs) };
}

test("the store is not asked for what an edge has", async () => {
  const { fetch, asked } = fetcherFrom({ a: lacking, b: honest, store: honest });
  expect([await fetch(), asked]).toEqual([BYTES, ["a@0", "b@0"]]);
});

test("the store sends only the rest of what a slow edge began", async () => {
  const slow = (_offset, onData, signal) => (onData(BYTES.subarray(0, 300)), once(signal, "abort"));
  const { fetch, asked } = fetcherFrom({ slow, store: honest });
  expect([await fetch(10), asked]).toEqual([BYTES, ["slow@0", "store@300"]]);
});

test("an edge that was too slow gets more time when the store fails", async () => {
  let calls = 0;
  const busy = (offset, onData, signal) => (calls++ === 0 ? once(signal, "abort") : honest(offset, onData));
  const { fetch, asked } = fetcherFrom({ busy, store: lacking });
  expect([await fetch(10), asked]).toEqual([BYTES, ["busy@0", "store@0", "busy@0"]]);
});

test.for([300, 1000, 5000])(
  "%i wrong bytes from an edge never reach a viewer, and it is not asked again",
  async (size) => {
    const { fetch, asked, faults } = fetcherFrom({
      liar: (_offset, onData) => onData(Buffer.alloc(size)),
      store: honest,
    });
    expect([await fetch(), await fetch()]).toEqual([BYTES, BYTES]);
    expect([asked.filter((one) => one.startsWith("liar")).length, faults]).toEqual([
      1,
      [["forged", expect.arrayContaining(["liar"])]],
    ]);
  },
);

test("a file that nobody has is not made up", async () => {
  expect(
    await fetcherFrom({ a: (_offset, onData) => onData(BYTES.subarray(0, 999)), store: lacking }).fetch(),
  ).toBeUndefined();
});
