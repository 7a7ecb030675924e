import { expect, test } from "vitest";
import { TransferHeartbeat, TransferSettings } from "../../../../proto/generated/halocast/v1/transfer.ts";
import { seededRandom } from "../../../../common/base/random.ts";
import { TransferRegistrar } from "./transfer-registrar.ts";

test("a crowd of 5,000 edges is linked in bounded rounds, and the source reaches each in a few hops", () => {
  const registrar = new TransferRegistrar(
    TransferSettings.decode(new Uint8Array()),
    Uint8Array.of(1),
    seededRandom(1),
    0,
  );
  const heartbeat = { ...TransferHeartbeat.decode(new Uint8Array()), uploadBps: 1e7 };
  const attributes = { nat: "cluster", lan: "" };
  for (let session = 0; session <= 5000; session++) {
    const record = { id: `${session}`, key: `${session}`, role: session === 0 ? "source" : "edge", attributes };
    registrar.hear(session, record, heartbeat, 0);
  }
  const plans = new Map();
  for (let nowMs = 0; nowMs < 4500; nowMs += 100) {
    const actions = registrar.advance(nowMs);
    expect(actions.length).toBeLessThanOrEqual(1000);
    for (const { session, plan } of actions) plans.set(session, plan);
  }
  const hops = new Map([[0, 0]]);
  for (const [session, count] of hops)
    for (const { receiver } of plans.get(session).receivers)
      if (!hops.has(+receiver.id)) hops.set(+receiver.id, count + 1);
  expect(hops.size).toBe(5001);
  expect(Math.max(...hops.values())).toBeLessThanOrEqual(7);
  const links = [...plans.values()].map(({ senders, receivers }) => senders.length + receivers.length);
  expect(Math.max(...links)).toBeLessThanOrEqual(32);
});
