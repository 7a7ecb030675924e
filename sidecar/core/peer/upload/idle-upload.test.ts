import { expect, test } from "vitest";
import { EMPTY_CONFIG } from "../../../../common/model/peer-config.ts";
import { Uplink } from "./uplink.ts";

const CONFIG = { ...EMPTY_CONFIG, latencyMs: 3000, uploadBps: 4e6, bitrateBps: 2e6, blocksPerSecond: 40 };
const CHILD = { id: "child", role: "edge" };
const SUBSCRIPTION = { epoch: 1, stripes: 1, stripe: 0, from: 0, gaps: [], urgent: false, turn: 0, keepaliveMs: 0 };

test("earlier segments take all that live blocks leave of the upload, and delay no block or repair", () => {
  const actions = [];
  const window = { get: () => undefined, since: () => [], terms: [] };
  const clock = { toSource: (ms) => ms };
  const uplink = new Uplink({ clock, window, overload: {}, config: () => CONFIG, emit: (one) => actions.push(one) });
  uplink.configure(CONFIG, 0);
  uplink.subscribe(1, CHILD, SUBSCRIPTION, 0);
  let [idleBytes, askAtMs] = [0, 0];
  for (let nowMs = 0; nowMs < 10_000; nowMs++) {
    const block = { epoch: 1, sequence: Math.floor(nowMs / 25), timestampMs: nowMs, encoded: { length: 6138 } };
    if (nowMs % 25 === 0) uplink.forward({ block, heldAtMs: nowMs });
    uplink.advance(nowMs);
    if (nowMs % 1000 === 510) uplink.answerIfSpare(2, CHILD, { block, heldAtMs: nowMs }, nowMs);
    while (askAtMs <= nowMs) {
      askAtMs = nowMs + uplink.takeIdle(10_000, nowMs);
      if (askAtMs === nowMs) idleBytes += 10_000;
    }
  }
  expect(actions.filter(({ type, header }) => type === "send" && header.waitedMs === 0)).toHaveLength(410);
  expect(idleBytes).toBeGreaterThan(2.3e6);
  expect(uplink.takeSentBytes()).toBeLessThan(5.05e6);
});

test("upload that moves to a track for its first watcher is spare at once, but a debt is not forgiven", () => {
  const waitsMs = [0, 50_000].map((owedBytes) => {
    const config = { ...CONFIG, onDemand: { lingerMs: 1000 } };
    const uplink = new Uplink({ config: () => config });
    uplink.configure({ ...config, uploadBps: 4000 }, 0);
    uplink.takeIdle(owedBytes, 0);
    uplink.configure(config, 0);
    return uplink.takeIdle(10_000, 0, true);
  });
  expect(waitsMs).toEqual([0, 71]);
});
