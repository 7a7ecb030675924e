import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../e2e/support/eventually.ts";
import { Contact, Contact_Approach } from "../../proto/generated/halocast/v1/contact.ts";
import { SamplingMessage } from "../../proto/generated/halocast/v1/sampling.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { Metrics } from "../metrics/metrics.ts";
import { Connections } from "./connections.ts";
import { PeerSessions } from "./peer-sessions.ts";
import { EDGE_SESSION_IDLE_MS } from "../drivers/ports.ts";
import { dial } from "../../common/grpc/dial.ts";
import { EpochSigner, EpochVerifier } from "../signing/signatures.ts";
import { begin, blank, listening, connectionTo } from "./testing/sockets.ts";
import { RecordVerifier } from "../signing/record-verifier.ts";

const CONVERSE = "Overlay/Converse";
const ATTRIBUTES = { nat: "cluster", lan: "", lanAddress: "", uploadBps: 1e6, serial: 1 };
const credentials = await Credentials.create();
const source = new EpochSigner();

const signedRecord = (record, signer = source) => ({ ...record, signature: signer.signRecord(record) });
const recordVerifierOf = ({ publicKey }) => new RecordVerifier(new EpochVerifier(publicKey));
const shown = (record) => ({ body: { $case: "record", value: record }, records: [] });
const upTo = (count) => Array.from({ length: count }, (_, index) => index);
/** A message that is known by the serial of the one peer record in it. */
const numbered = (serial, signer) => ({
  body: { $case: "sampling", value: blank(SamplingMessage) },
  records: [signedRecord({ ...blank(Contact), attributes: { ...ATTRIBUTES, serial } }, signer)],
});
const MESSAGE = numbered(0);

async function startEdge(id) {
  const identity = await credentials.identity(id, "edge");
  const { endpoint, address, contact } = await listening(identity);
  const record = signedRecord({ ...contact, zone: "west", attributes: ATTRIBUTES });
  const edge = {
    identity,
    endpoint,
    address,
    record,
    recordVerifier: recordVerifierOf(source),
    heard: [],
    lost: [],
    dials: 0,
  };
  const connections = new Connections(async (peer, signal) => {
    edge.dials++;
    return endpoint.secure(await dial(peer.address, signal), peer, "grpc", signal);
  });
  const metrics = new Metrics({ channel: "test", role: "edge" });
  const sessions = new PeerSessions({
    endpoint,
    connections,
    metrics,
    relay: () => undefined,
    keys: { checked: (other, holder) => edge.recordVerifier.checked(other, holder) },
    listener: {
      onEdgeMessage: (from, { records }) => edge.heard.push({ from, number: records[0]?.attributes.serial }),
      onEdgeUnreachable: (other) => edge.lost.push(other),
    },
  });
  const stop = () => (sessions.close(), connections.close(), endpoint.close());
  onTestFinished(stop);
  const valuesOf = async (name) => (await metrics.registry.getSingleMetric(`halocast_${name}`).get()).values;
  return Object.assign(edge, {
    stop,
    send: (to, message = MESSAGE) => sessions.send(edge.record, to.record, message),
    idle: () => sessions.review(performance.now() + EDGE_SESSION_IDLE_MS),
    hears: (numbers) => eventually(() => expect(edge.heard.map(({ number }) => number)).toEqual(numbers)),
    open: async () => (await valuesOf("conversations"))[0].value,
    dropped: async () => (await valuesOf("notes_total")).find(({ labels }) => labels.outcome === "dropped").value,
  });
}

const startTwo = () => Promise.all([startEdge("a"), startEdge("b")]);

test("one session serves both directions, and each message comes with its sender's latest record", async () => {
  const [a, b] = await startTwo();
  a.send(b, numbered(1));
  a.record = signedRecord({ ...a.record, zone: "east" });
  a.send(b, numbered(2));
  await b.hears([1, 2]);
  b.send(a, numbered(3));
  await a.hears([3]);
  expect([...b.heard, ...a.heard].map(({ from }) => `${from.id} ${from.zone}`)).toEqual(["a west", "a east", "b west"]);
  expect([a.dials, b.dials]).toEqual([1, 0]);
});

test("no message is lost or overtaken when both dial at once, or send while it closes, and nobody is unreachable", async () => {
  const [a, b] = await startTwo();
  const messages = upTo(120).map((number) => numbered(number));
  for (const [number, message] of messages.entries()) {
    if (number % 3 === 1) a.idle();
    if (number % 5 === 1) b.idle();
    a.send(b, message);
    b.send(a, message);
    const isHeard = () => Math.min(a.heard.length, b.heard.length) > number;
    if (number % 8 === 0) await vi.waitUntil(isHeard, { interval: 1, timeout: 20_000 });
    await new Promise(setImmediate);
  }
  await Promise.all([a.hears(upTo(120)), b.hears(upTo(120))]);
  await eventually(async () => {
    for (const edge of [a, b]) edge.idle();
    expect([await a.open(), await b.open()]).toEqual([0, 0]);
  });
  expect([a.lost, b.lost]).toEqual([[], []]);
});

test.for(["caller", "callee"])("a %s that stops is unreachable, and is again when it is dialled", async (who) => {
  const [a, b] = await startTwo();
  a.send(b);
  await b.hears([0]);
  const [gone, left] = who === "caller" ? [a, b] : [b, a];
  gone.stop();
  await eventually(() => expect(left.lost).toEqual([gone.record.id]));
  left.send(gone);
  await eventually(() => expect(left.lost).toEqual([gone.record.id, gone.record.id]));
  expect(await left.open()).toBe(0);
});

test("neither an edge's old self nor another that takes its name makes it unreachable", async () => {
  const [a, b] = await startTwo();
  const impostor = begin(
    await connectionTo(b.address, await credentials.identity("a", "edge")),
    CONVERSE,
    shown(a.record),
  );
  expect(await impostor.ended).toEqual({ code: "PERMISSION_DENIED", details: "the peer record is not the caller's" });
  a.send(b);
  await b.hears([0]);
  b.send({ record: { ...a.record, key: "of its last life" } });
  await eventually(async () => expect([b.dials, await b.open()]).toEqual([1, 1]));
  expect(b.lost).toEqual([]);
});

test("a message is dropped if any signed part of a record in it was changed, or if it is of another epoch", async () => {
  const [a, b] = await startTwo();
  const [good] = numbered(1).records;
  const attributes = Object.entries({ nat: "public", lan: "x", lanAddress: "x", uploadBps: 1e9, serial: 2 });
  const changes = [
    ...["id", "role", "key", "address", "zone"].map((name) => ({ [name]: "x" })),
    ...attributes.map(([name, value]) => ({ attributes: { ...good.attributes, [name]: value } })),
    ...[{ attributes: undefined }, { signature: undefined }],
  ];
  a.send(b, numbered(1));
  for (const change of changes) a.send(b, { ...MESSAGE, records: [good, { ...good, ...change }] });
  const restarted = new EpochSigner();
  a.record = signedRecord(a.record, restarted);
  a.send(b, numbered(2, restarted));
  await eventually(async () => expect(await b.dropped()).toBe(changes.length + 1));

  b.recordVerifier = recordVerifierOf(restarted);
  a.send(b, numbered(3, restarted));
  await b.hears([1, 3]);
  expect([a.lost, b.lost, a.dials]).toEqual([[], [], 1]);
});

test("a record's approach is ignored, and its relay is kept only if that is signed too", () => {
  const relay = { ...blank(Contact), id: "relay", role: "edge", address: "192.0.2.1:7400" };
  const check = (relays) =>
    recordVerifierOf(source).checked(
      { ...MESSAGE.records[0], approach: Contact_Approach.PUNCH, relays },
      { name: "a", maxUses: 1 },
    );
  expect(check([relay])).toMatchObject({ approach: Contact_Approach.DIRECT, relays: [] });
  expect(check([{ ...signedRecord(relay), relays: [relay] }, relay]).relays).toMatchObject([
    { id: "relay", relays: [] },
  ]);
});

test("a valid record is checked once, and a flood of bad ones uses up only its sender's checks", () => {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => vi.useRealTimers());
  const isRecordSigned = vi.fn(({ id }) => id !== "bad");
  const recordVerifier = new RecordVerifier({ isRecordSigned });
  const check = (id, name) =>
    recordVerifier.checked({ ...blank(Contact), id, signature: Buffer.from(id) }, { name, maxUses: 1 });
  for (let round = 0; round < 2000; round++)
    expect([check("good", "a")?.id, check("bad", "a")]).toEqual(["good", undefined]);
  expect(isRecordSigned).toHaveBeenCalledTimes(512);
  expect([check("new", "a"), check("new", "b")?.id]).toEqual([undefined, "new"]);
});

test.for([
  ["too many messages", upTo(40).map(() => ({ ...MESSAGE, records: [{ ...blank(Contact), id: "x".repeat(32_000) }] }))],
  ["too many records", [{ ...MESSAGE, records: upTo(33).map(() => MESSAGE.records[0]) }]],
  ["too large a message", [{ ...MESSAGE, records: [{ ...blank(Contact), id: "x".repeat(33_000) }] }]],
])("%s end the session, from a caller or from a callee", async ([, messages]) => {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => vi.useRealTimers());
  const [a, b] = await startTwo();
  const caller = await connectionTo(b.address, await credentials.identity("c", "edge"));
  expect((await begin(caller, CONVERSE, ...messages).ended).code).toBe("RESOURCE_EXHAUSTED");
  a.send(b);
  await b.hears([0]);
  for (const message of messages) b.send(a, message);
  await eventually(() => expect([a.lost, b.lost]).toEqual([["b"], ["a"]]));
});

test("an edge has one call open, and loses that if it does not read or is revoked", async () => {
  const [a, b] = await startTwo();
  const grpc = await connectionTo(b.address, a.identity);
  const first = begin(grpc, CONVERSE, shown(a.record), MESSAGE);
  await b.hears([0]);
  const second = begin(grpc, CONVERSE, shown(a.record), MESSAGE);
  expect((await first.ended).code).toBe("ABORTED");
  await b.hears([0, 0]);
  second.call.pause();
  for (let sent = 0; sent < 1100 && b.lost.length < 2; sent++) b.send(a);
  expect(b.lost).toEqual(["a", "a"]);

  b.send(a);
  await a.hears([0]);
  b.endpoint.applyDenyList({ revoked: ["a"], blacklisted: [], leastGeneration: 0 });
  a.send(b);
  await eventually(() => expect(b.lost).toHaveLength(3));
  expect(b.heard).toHaveLength(2);
});
