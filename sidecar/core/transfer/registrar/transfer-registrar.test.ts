import { expect, test } from "vitest";
import {
  EdgeProgress_State,
  TransferHeartbeat,
  TransferSettings,
} from "../../../../proto/generated/halocast/v1/transfer.ts";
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

test("the edges of a second round get many of their senders from the first", () => {
  const settings = TransferSettings.decode(new Uint8Array());
  const registrar = new TransferRegistrar(settings, Uint8Array.of(1), seededRandom(1), 0);
  const heartbeat = { ...TransferHeartbeat.decode(new Uint8Array()), uploadBps: 1e7 };
  const plans = new Map();
  for (const round of [0, 1]) {
    for (let session = 16 * round; session < 16 * (round + 1); session++) {
      const record = { id: `${session}`, key: `${session}`, role: "edge", attributes: { nat: "cluster", lan: "" } };
      registrar.hear(session, record, heartbeat, 100 * round);
    }
    for (const { session, plan } of registrar.advance(100 * round + 50)) plans.set(session, plan);
  }
  const senders = [...plans].flatMap(([session, plan]) => (session >= 16 ? plan.senders : []));
  expect(senders.filter(({ id }) => +id < 16).length / senders.length).toBeGreaterThan(0.15);
});

test.each([
  [3e6, 16],
  [1e7, 38],
  [1e8, 60],
])("an angel with an upload of %d feeds %d of 60 edges", (uploadBps, fed) => {
  const settings = TransferSettings.decode(new Uint8Array());
  const registrar = new TransferRegistrar(settings, Uint8Array.of(1), seededRandom(1), 0);
  const heartbeat = { ...TransferHeartbeat.decode(new Uint8Array()), uploadBps };
  const attributes = { nat: "cluster", lan: "" };
  for (let session = 0; session <= 60; session++) {
    const record = { id: `${session}`, key: `${session}`, role: session === 0 ? "angel" : "edge", attributes };
    registrar.hear(session, record, heartbeat, 0);
  }
  expect(registrar.advance(100).find(({ session }) => session === 0).plan.receivers).toHaveLength(fed);
});

/** A registrar whose source and two edges have all of four pieces, and have said so at 1 s. */
function finished() {
  const settings = { ...TransferSettings.decode(new Uint8Array()), expected: { names: ["1", "2"] } };
  const registrar = new TransferRegistrar(settings, Uint8Array.of(1), seededRandom(1), 0);
  const whole = {
    pages: 1,
    describedPieces: 4,
    heldPieces: 4,
    isManifestWhole: true,
    isReleased: true,
    manifestDigest: "a",
  };
  const hear = (session, nowMs, changes) => {
    const record = {
      id: `${session}`,
      key: `${session}`,
      role: session ? "edge" : "source",
      attributes: { nat: "cluster", lan: "" },
    };
    registrar.hear(session, record, { ...TransferHeartbeat.decode(new Uint8Array()), ...whole, ...changes }, nowMs);
  };
  for (const session of [0, 1, 2]) hear(session, 1000);
  return { registrar, hear };
}

test("an edge that loses a piece does not count as showing the files until it has it again", () => {
  const { registrar, hear } = finished();
  hear(1, 2000);
  expect(registrar.report(3000)).toMatchObject({ releasedEdges: 2, shownAgoMs: 2000 });
  hear(1, 4000, { heldPieces: 3 });
  expect(registrar.report(4000)).toMatchObject({ completeEdges: 1, releasedEdges: 1 });
  hear(1, 5000);
  registrar.sessionClosed(1, 5500);
  expect(registrar.report(6000)).toMatchObject({ releasedEdges: 2, shownAgoMs: 1000 });
});

test("an edge whose manifest is not the source's is blocked, also after it has left", () => {
  const { registrar, hear } = finished();
  hear(1, 2000, { manifestDigest: "b" });
  const missing = [{ name: "1", state: EdgeProgress_State.BLOCKED, problem: expect.stringContaining("spec.revision") }];
  expect(registrar.report(2000)).toMatchObject({ completeEdges: 1, releasedEdges: 1, missing });
  registrar.sessionClosed(1, 3000);
  expect(registrar.report(3000)).toMatchObject({ completeEdges: 1, releasedEdges: 1, missing });
});
