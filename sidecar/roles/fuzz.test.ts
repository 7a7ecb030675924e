import { setMaxListeners } from "node:events";
import { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../e2e/support/eventually.ts";
import { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import { Renewal } from "../certificates/renewal.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { Auctioneer, Bidder } from "../nat/relays/relay-auction.ts";
import { Croupier } from "../core/sampling/croupier.ts";
import { settingsProblem } from "../core/registrar/settings.ts";
import { isDistributed, TOPOLOGY_NAMES, TOPOLOGIES } from "../../topologies/index.ts";
import { acrossTheWire, casesOf, DEPTH, Fuzzer, requestTypeOf } from "../grpc/testing/fuzzer.ts";
import { begin, blank, RPCS, connectionTo } from "../grpc/testing/sockets.ts";
import { startPeer } from "./peer.ts";
import { openPod } from "./pod.ts";
import { ScriptedPeer } from "./testing/scripted-peer.ts";
import { TestChannel } from "./testing/test-channel.ts";

const OPERATORS = ["Registrar/Steer", "Registrar/Inspect", "Registrar/Entrust"];
const OUTSIDE = { invitation: "t1", maxUses: 100, uploadBps: 0 };
/** What gRPC says of a handler that throws, or of an answer that cannot be encoded. */
const FAULT = /^UNKNOWN|the call failed|Error serializing/;
const LIMIT_MS = 60_000 * Math.max(1, DEPTH);

const times = (count, make) => Array.from({ length: Math.ceil(count) }, (_, index) => make(index));

/** Settings that the registrar would take are left to the simulator: they would send a real edge's stream anywhere. */
function isUsableSettings(bytes) {
  try {
    return !settingsProblem(RPCS["Registrar/Steer"].requestDeserialize(bytes), TOPOLOGIES);
  } catch {
    return false;
  }
}

test(
  "no request to any RPC makes its handler fail, and the edge that served them plays on",
  { timeout: LIMIT_MS },
  async () => {
    const channel = await TestChannel.start({ stripes: 1 });
    const { credentials, source } = channel;
    const edge = await channel.addPublicEdge();
    const member = await ScriptedPeer.join(source.address, await credentials.identity("box@t1", "edge", OUTSIDE));
    const { epoch } = await member.heard("welcome");
    const likely = {
      record: [(await member.heard("natDiscovery")).record],
      epoch: [epoch],
      invitation: [await credentials.invite()],
      name: ["box"],
      zone: [""],
      publicKey: [member.identity.publicDer],
      pem: [await credentials.root.authority(1), credentials.rootPem],
      to: ["box@t1", "shop@t0"],
    };
    const fuzzer = new Fuzzer(1, (name) => likely[name]);
    const operator = await connectionTo(source.address, await credentials.identity("operator", "operator"));
    // Gossip has a low rate limit for each name.
    const names = ["box@t1", ...times(5, (index) => `box-${index}@t1`)];
    const toEdge = await Promise.all(
      names.map(async (id, index) =>
        connectionTo(edge.address, index ? await credentials.identity(id, "edge", OUTSIDE) : member.identity),
      ),
    );
    const wireFor = (name) =>
      OPERATORS.includes(name) ? operator : name === "Registrar/Enrol" ? member.grpc : fuzzer.pick(toEdge);

    const outcomes = new Map();
    for (let round = 0; round < DEPTH; round++) {
      const unary = Object.keys(RPCS).filter((name) => !RPCS[name].requestStream);
      const batches = unary.map(async (name) => {
        const requests = times(40, () => fuzzer.bytes(requestTypeOf(name))).filter((bytes) => !isUsableSettings(bytes));
        const ends = await Promise.all(requests.map((bytes) => begin(wireFor(name), name, bytes).outcome));
        outcomes.set(name, [...(outcomes.get(name) ?? []), ...ends.map(({ code, details }) => `${code}: ${details}`)]);
      });
      // Each has joined in earnest, so no fuzzed address is ever dialled.
      const sessions = times(8, async (index) => {
        const scripted = await ScriptedPeer.join(
          source.address,
          await credentials.identity(`p-${round}-${index}`, "edge", { uploadBps: 0 }),
        );
        const own = new Fuzzer(8 * round + index);
        // Bytes that do not decode end the session, so half of them have none.
        const make = index % 2 ? own.bytes.bind(own) : own.message.bind(own);
        for (const $case of casesOf("PeerMessage").toReversed())
          scripted.session.call.write(make("PeerMessage", $case));
        scripted.session.call.end();
        const { code, details } = await scripted.session.ended;
        outcomes.set("Registrar/Session", [...(outcomes.get("Registrar/Session") ?? []), `${code}: ${details}`]);
      });
      const edgeSessions = times(4, async (index) => {
        const requests = times(10, () => fuzzer.bytes("EdgeMessage"));
        const { call, ended } = begin(toEdge[index], "Overlay/Converse", ...requests);
        call.end();
        const { code, details } = await ended;
        outcomes.set("Overlay/Converse", [...(outcomes.get("Overlay/Converse") ?? []), `${code}: ${details}`]);
      });
      const pulls = times(4, async (index) => {
        const { call, ended } = begin(toEdge[index], "Blocks/Pull", ...times(3, () => fuzzer.bytes("PullRequests")));
        call.end();
        const { code, details } = await ended;
        outcomes.set("Blocks/Pull", [...(outcomes.get("Blocks/Pull") ?? []), `${code}: ${details}`]);
      });
      await Promise.all([...batches, ...sessions, ...edgeSessions, ...pulls]);
    }
    for (const name of Object.keys(RPCS)) {
      expect(
        outcomes.get(name).filter((outcome) => FAULT.test(outcome)),
        name,
      ).toEqual([]);
      expect(
        outcomes.get(name).some((outcome) => !outcome.startsWith("INTERNAL")),
        name,
      ).toBe(true);
    }
    const played = () => edge.metric("blocks_total", { outcome: "on_time" });
    const before = await played();
    await eventually(async () => expect(await played()).toBeGreaterThan(before + 5));
    expect(await channel.steer()).toMatchObject({ edges: 2, blacklistedEdges: 0 });
  },
);

test.for(TOPOLOGY_NAMES.filter(isDistributed))(
  "no message from a member with a valid record stops an edge in a %s from playing",
  { timeout: LIMIT_MS },
  async (topology) => {
    // They are made first, since that would hold up the pods, which share this process.
    const fuzzer = new Fuzzer(1);
    const cases = casesOf("EdgeMessage").filter(($case) => $case !== "record");
    const isUsable = (body) =>
      cases.includes(body?.$case) && EdgeMessage.encode({ body, records: [] }).finish().length < 768;
    const rounds = times(DEPTH, () =>
      times(250, () => fuzzer.message("EdgeMessage", fuzzer.pick(cases)).body).filter(isUsable),
    );
    const channel = await TestChannel.start({ topology, stripes: 2 });
    const edge = await channel.add("edge", "shop");
    const identity = await channel.credentials.identity("box", "edge", { uploadBps: 0 });
    const { record } = (await (await ScriptedPeer.join(channel.source.address, identity)).heard("config")).strategy;
    const played = () => edge.metric("blocks_total", { outcome: "on_time" });
    await eventually(async () => expect(await played()).toBeGreaterThan(0));

    const heard = () => edge.metric("notes_total", { outcome: "received" });
    const { call } = begin(await connectionTo(edge.address, identity), "Overlay/Converse", {
      body: { $case: "record", value: record },
      records: [],
    });
    for (const [round, bodies] of rounds.entries()) {
      // The edge would end a session that went any faster.
      if (round > 0) await sleep(1000);
      const before = await heard();
      for (const body of bodies) call.write({ body, records: [record] });
      await eventually(async () => expect(await heard()).toBe(before + bodies.length));
    }
    const before = await played();
    await eventually(async () => expect(await played()).toBeGreaterThan(before));
  },
);

test("no shuffle, price or bid makes gossip throw, hold more, or say what cannot be sent", () => {
  const record = (id) => ({ ...blank(Contact), id, role: "edge" });
  const fuzzer = new Fuzzer(1, (name) =>
    name === "id" || name === "author" ? times(40, (index) => `edge-${index}`) : undefined,
  );
  const croupier = new Croupier(record("self"), true, fuzzer.random, () => true);
  const [auctioneer, bidder] = [new Auctioneer(), new Bidder()];
  for (let round = 0; round < 100 * DEPTH; round++) {
    const caller = `edge-${round % 40}`;
    acrossTheWire("Shuffle", croupier.answer(caller, fuzzer.message("Shuffle")));
    auctioneer.bid(caller, fuzzer.message("Bid").profit);
    const [own, answer] = [croupier.nextRound(), fuzzer.message("Shuffle")];
    if (own) croupier.onAnswer({ ...own, request: acrossTheWire("Shuffle", own.request) }, answer);
    bidder.onMeasured(record(caller), 20, answer.price);
    const offer = bidder.takeBestOffer(croupier.ratio);
    if (offer) bidder.onWon(offer, croupier.ratio);
    for (const share of [croupier.ratio ?? 0, auctioneer.price]) expect(share >= 0 && share <= 1).toBe(true);
    expect(Math.max(croupier.shuffler.public.items.length, croupier.shuffler.private.items.length)).toBeLessThanOrEqual(
      10,
    );
    expect(bidder.relays.length).toBeLessThanOrEqual(2);
  }
  expect(croupier.ratio).toBeDefined();
  expect([croupier.shuffler.public.items.length, bidder.relays.length]).not.toContain(0);
});

test(
  "nothing from the registrar makes a pod's peer, driver or transports throw, with every address unreachable",
  { timeout: LIMIT_MS },
  async () => {
    // Dozens of searches for its NAT run at once.
    setMaxListeners(0);
    const credentials = await Credentials.create();
    const options = {
      channel: "test",
      id: "box@t1",
      root: credentials.rootPem,
      host: "127.0.0.1",
      httpPort: 0,
      grpcPort: 0,
    };
    const pod = await openPod("edge", options, pino({ enabled: false }), () => true);
    const dials = vi.spyOn(Socket.prototype, "connect").mockImplementation(function () {
      return this.destroy(new Error("there is no network"));
    });
    let listener;
    const running = startPeer(pod, {
      registrar: "127.0.0.1:1",
      renewal: new Renewal(pod.endpoint.identity, () => new Promise(() => undefined), vi.fn()),
      openSession: (opened) => ((listener = opened), { send: vi.fn(), close: vi.fn() }),
    });
    // Work that was begun may still dial, so the network stays away. This must be the file's last test.
    onTestFinished(() => (running.close(), pod.close()));
    const likely = {
      id: ["a", "b"],
      from: ["a", "b"],
      address: ["127.0.0.1:1"],
      role: ["edge", "store"],
      approach: [0, 1, 2],
    };
    const fuzzer = new Fuzzer(1, (name, type) => (type.startsWith("uint") ? undefined : likely[name]));
    for (let round = 0; round < 60 * DEPTH; round++) {
      for (const $case of casesOf("RegistrarMessage")) listener.onMessage(fuzzer.message("RegistrarMessage", $case));
      await new Promise(setImmediate);
    }
    expect(dials.mock.calls.length).toBeGreaterThan(20);
  },
);
