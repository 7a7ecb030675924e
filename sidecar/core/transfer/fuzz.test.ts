import { expect, test } from "vitest";
import { TransferHeartbeat, TransferPlan, TransferSettings } from "../../../proto/generated/halocast/v1/transfer.ts";
import { acrossTheWire, DEPTH, Fuzzer } from "../../grpc/testing/fuzzer.ts";
import { MAX_PIECES } from "./limits.ts";
import { TransferPeer } from "./peer/transfer-peer.ts";
import { TransferRegistrar } from "./registrar/transfer-registrar.ts";

const PIECES = 100;
const STEPS = 500 * DEPTH;
const recordOf = (id, role = "edge") => ({ id, key: id, role, attributes: { nat: "cluster", lan: "" } });
/** Many numbers are small, so that some messages pass the first checks. */
const fuzzerOf = () =>
  new Fuzzer(1, (name, type) =>
    type.endsWith("32") ? [0, 0, 1, 2, 99, 100, MAX_PIECES] : { peer: ["1", "2"], key: ["1", "2"] }[name],
  );

test.each(["source", "edge", "angel"])(
  "no message makes a peer throw, or touch a piece that does not exist: %s",
  (role) => {
    const fuzzer = fuzzerOf();
    const described = (piece) => expect(piece).toBeLessThan(PIECES);
    const store = {
      manifest: { pages: 1, pieces: PIECES, bytes: PIECES * 65_536, isWhole: false, hasFailed: false },
      has: (piece) => piece % 2 === 0,
      sizeOf: (piece) => (described(piece), 65_536),
    };
    const allowance = { bps: () => 1e8, openAtMs: () => 0, spend() {} };
    const peer = new TransferPeer(
      role,
      store,
      { upload: allowance, download: allowance, isPaused: () => false },
      fuzzer.random,
    );
    const others = ["1", "2"].map((id) => recordOf(id));
    const seen = new Set();
    const [inlinks, outlinks] = [new Set(), new Set()];
    for (let step = 0, nowMs = 0; step < STEPS; step++, nowMs += 100) {
      // A sender that is dropped is not tried again at once, so each plan names a new one.
      const senders = [recordOf(`sender-${step >> 2}`)];
      const receivers = others.map((receiver) => ({ receiver, share: 2 ** 32 - 1, uploadBps: 1e7 }));
      peer.onPlan({ ...TransferPlan.decode(new Uint8Array()), senders, receivers }, nowMs);
      if (outlinks.size < 2) outlinks.add(peer.onLinkOpened(others[step % 2], nowMs));
      for (const link of outlinks) peer.onReceiverMessage(link, fuzzer.message("ReceiverMessage"), nowMs);
      for (const link of inlinks) peer.onSenderMessage(link, fuzzer.message("SenderMessage"), nowMs);
      for (const { type, link, index, message } of peer.advance(nowMs)) {
        seen.add(type);
        if (type === "open") inlinks.add(link);
        if (type === "close") for (const links of [inlinks, outlinks]) links.delete(link);
        if (type === "sendPiece" || type === "writePiece") described(index);
        if (type === "sendPage") expect(index).toBe(0);
        if (type === "writePiece") peer.onPieceWritten(index, "invalid", nowMs);
        if (type === "writePage") peer.onPageWritten("invalid", nowMs);
        if (type === "tellSender") acrossTheWire("ReceiverMessage", message);
        if (type === "tellReceiver") acrossTheWire("SenderMessage", message);
      }
    }
    expect([...seen]).toEqual(expect.arrayContaining(["open", "fault", "tellSender", "tellReceiver"]));
  },
);

test("no heartbeat makes the registrar throw, or say what cannot be sent or added up", () => {
  const fuzzer = fuzzerOf();
  const registrar = new TransferRegistrar(
    TransferSettings.decode(new Uint8Array()),
    Uint8Array.of(1),
    fuzzer.random,
    0,
  );
  const honest = { ...TransferHeartbeat.decode(new Uint8Array()), uploadBps: 1e7 };
  for (let step = 0, nowMs = 0; step < STEPS; step++, nowMs += 100) {
    const session = step % 8;
    const record = recordOf(`${session}`, ["source", "angel"][session]);
    registrar.hear(session, record, session === 0 ? honest : fuzzer.message("TransferHeartbeat"), nowMs);
    for (const { plan } of registrar.advance(nowMs)) if (plan) expect(plan.senders.length).toBeLessThan(8);
    const figures = Object.entries(acrossTheWire("TransferReport", registrar.report(nowMs)));
    expect(figures.filter(([, value]) => typeof value === "number" && !(value >= 0 && value < Infinity))).toEqual([]);
  }
});
