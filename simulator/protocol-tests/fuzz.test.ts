import { describe, expect, test, vi } from "vitest";
import { Registrar } from "../../sidecar/core/registrar/registrar.ts";
import { settingsProblem } from "../../sidecar/core/registrar/settings.ts";
import { isDistributed, TOPOLOGY_NAMES, TOPOLOGIES } from "../../topologies/index.ts";
import { acrossTheWire, casesOf, DEPTH, Fuzzer, withoutHanging } from "../../sidecar/grpc/testing/fuzzer.ts";
import { TestSwarm } from "../testing/test-swarm.ts";

const NATS = [undefined, "public", "cone", undefined, "symmetric"];
const NOTHING = new Uint8Array();
/** Far from the numbers that the simulator gives to its own sessions and children. */
const FIRST_NUMBER = 1e9;
const SEARCHES = TOPOLOGY_NAMES.flatMap((topology) =>
  Array.from({ length: Math.ceil(DEPTH) }, (_, index) => [topology, index + 1]),
);
/** More than any table that an edge may keep of those that write to it. */
const STRANGERS = 1500;

/** Fifteen edges, in the cluster and outside, of which the first three are to be fed nonsense or to talk it. */
function startSwarm(topology, seed) {
  const swarm = new TestSwarm(seed, {
    topology,
    stripes: 4,
    outsideAddresses: { source: "tv:7400", store: "tv:7401" },
  });
  const edges = Array.from({ length: 15 }, (_, index) => swarm.addEdges(1, { nat: NATS[index % NATS.length] })[0]);
  // Edges that organise themselves begin in placed trees.
  swarm.run(isDistributed(topology) ? 9000 : 4000);
  const records = edges.flatMap((edge) => recordOf(edge) ?? []);
  const fuzzer = new Fuzzer(seed, (name, type) => {
    const { sequence } = edges.at(-1).played.at(-1);
    if (name === "address") return ["10.0.0.1:7400"];
    if (name === "nat") return NATS.filter(Boolean);
    if (name === "topology") return [topology];
    if (name === "record" || name === "records") return records;
    if (type === "Contact") return [...swarm.nodes.values()].map(({ contact }) => contact);
    if (type === "string") return [...swarm.nodes.keys()];
    if (name === "epoch") return [1];
    if (/atMs$|timeMs$|timestampMs$/i.test(name)) return [swarm.nowMs, swarm.nowMs + 500].map(Math.round);
    if (type === "uint64") return [0, 1, sequence - 8, sequence, sequence + 8].map((number) => Math.max(0, number));
    return type === "uint32" ? [0, 1, 2, 3, 4] : type === "float" ? [0, 0.5, 1] : undefined;
  });
  return { swarm, fuzzer, odd: edges.slice(0, 3), honest: edges.slice(3) };
}

const recordOf = ({ peer }) => peer.config.strategy?.record;

/** The most entries that any map, set or array is grown to during `work`. */
function largestDuring(work) {
  let largest = 0;
  const growers = [
    [Map.prototype, "set"],
    [Set.prototype, "add"],
    [Array.prototype, "push"],
  ];
  const originals = growers.map(([prototype, name]) => prototype[name]);
  for (const [index, [prototype, name]] of growers.entries())
    prototype[name] = function (...items) {
      largest = Math.max(largest, this.size ?? this.length);
      return originals[index].apply(this, items);
    };
  try {
    work();
  } finally {
    for (const [index, [prototype, name]] of growers.entries()) prototype[name] = originals[index];
  }
  return largest;
}

function registrarOf(swarm) {
  const spy = vi.spyOn(Registrar.prototype, "report");
  swarm.report();
  const [registrar] = spy.mock.contexts;
  spy.mockRestore();
  return registrar;
}

/** Passes each of a core's actions through `change`. */
function tap(core, change) {
  const advance = core.advance.bind(core);
  core.advance = (nowMs) => advance(nowMs).map(change);
}

/** What a core says must be fit for the wire, or gRPC would end its call; and it must know when to wake. */
function checkOutput(core, type) {
  tap(core, (action) => {
    if (action.message) acrossTheWire(action.type === "sendToEdge" ? "EdgeMessage" : type, action.message);
    if (action.subscription) acrossTheWire("Subscription", action.subscription);
    if (action.request) acrossTheWire("BlockRequest", action.request);
    if (action.header) acrossTheWire("Delivery", { ...action.header, block: NOTHING, signature: NOTHING });
    if (Number.isNaN(core.wakeAtMs) || Number.isNaN(action.delayMs)) throw new Error("a time is not a number");
    return action;
  });
}

function expectSoundReport(swarm) {
  JSON.stringify(acrossTheWire("Report", { ...swarm.report(), input: undefined }), (name, value) => {
    if (typeof value === "number" && !Number.isFinite(value)) throw new Error(`the report's ${name} is ${value}`);
    return value;
  });
}

/** After some time to recover, each of these edges plays every block on time. */
function expectAtWork(swarm, edges) {
  swarm.run(8000);
  const before = edges.map(({ played, missed }) => ({ played: played.length, missed }));
  const untilMs = swarm.nowMs + 2000;
  // Pulled blocks are played in spurts, so the last may take until their deadline.
  const isBehind = ({ played }) => played.at(-1).timestampMs < untilMs - 250;
  swarm.run(2000);
  while (edges.some(isBehind) && swarm.nowMs < untilMs + swarm.settings.latencyMs) swarm.run(100);
  for (const [index, { contact, played, missed }] of edges.entries()) {
    expect({ id: contact.id, missed }).toEqual({ id: contact.id, missed: before[index].missed });
    expect(played.length - before[index].played).toBeGreaterThan(70);
  }
  expectSoundReport(swarm);
}

describe.each(SEARCHES)("on %s, with seed %i", (topology, seed) => {
  // The three that organise themselves share the registrar's part, so a short search tries it with one.
  const isRegistrarTried = DEPTH > 1 || !isDistributed(topology) || topology === "MarketTree";

  test.runIf(isRegistrarTried)("nothing that edges say to the registrar or ask of parents harms the others", () => {
    const { swarm, fuzzer, odd, honest } = startSwarm(topology, seed);
    const registrar = registrarOf(swarm);
    const parents = [...honest, swarm.nodes.get("source"), swarm.nodes.get("store")];
    checkOutput(registrar, "RegistrarMessage");
    for (const { peer } of parents) checkOutput(peer, "PeerMessage");
    const heard = new Set();
    let number = FIRST_NUMBER;
    const say = (session, $case) => {
      const message = fuzzer.message("PeerMessage", $case);
      heard.add(message.body?.$case);
      registrar.hear(session, message, swarm.nowMs);
    };
    const cases = casesOf("PeerMessage");
    withoutHanging(() => {
      for (let round = 0; round < 150; round++) {
        // A newcomer says everything once, so the others need not say what would end their sessions at once.
        const { origin } = fuzzer.pick(odd);
        const credential = {
          ...origin.credential,
          id: `new-${round}`,
          key: `key ${round}`,
          invitation: `t${round}`,
          uploadBps: 0,
        };
        registrar.sessionOpened(++number, { ...origin, credential });
        const newcomer = number;
        for (const $case of ["join", ...cases.toReversed().slice(0, round % 2 ? -1 : undefined)]) say(newcomer, $case);
        for (const $case of cases.filter((one) => !["join", "leave", "peerRequest"].includes(one)))
          say(fuzzer.pick(odd).session, $case);

        const child = fuzzer.pick(odd);
        const feed = fuzzer.pick(child.feeds);
        const parent = (round % 4 > 0 && swarm.nodes.get(feed?.parent.id)) || fuzzer.pick(parents);
        const subscription = { ...fuzzer.message("Subscription"), ...(round % 4 > 0 && feed) };
        parent.act((nowMs) => {
          parent.peer.onSubscribe(++number, child.origin.credential, subscription, nowMs);
          parent.peer.onBlockRequest(++number, child.origin.credential, fuzzer.message("BlockRequest"), nowMs);
        });
        swarm.run(25);
        expectSoundReport(swarm);
        registrar.sessionClosed(newcomer);
      }
    });
    expect([...heard]).toEqual(expect.arrayContaining(cases));
    for (const edge of odd) edge.kill();
    expectAtWork(swarm, honest);
    expect(honest.filter(({ contact }) => swarm.blacklisted.includes(contact.id))).toEqual([]);
  });

  test.runIf(isRegistrarTried)(
    "no change that edges make to their true messages and deliveries harms the others",
    () => {
      const { swarm, fuzzer, odd, honest } = startSwarm(topology, seed);
      checkOutput(registrarOf(swarm), "RegistrarMessage");
      for (const { peer } of honest) checkOutput(peer, "PeerMessage");
      let hopHeaders = 0;
      for (const { peer } of odd)
        tap(peer, (action) => {
          if (action.type === "sendToRegistrar")
            return { ...action, message: fuzzer.twisted("PeerMessage", action.message) };
          if (!action.header) return action;
          hopHeaders++;
          const delivery = { ...action.header, block: NOTHING, signature: NOTHING };
          return {
            ...action,
            header: fuzzer.random() < 0.2 ? fuzzer.message("Delivery") : fuzzer.twisted("Delivery", delivery),
          };
        });
      withoutHanging(() => {
        for (let round = 0; round < 40; round++) {
          swarm.run(250);
          expectSoundReport(swarm);
        }
      });
      expect(hopHeaders).toBeGreaterThan(50);
      for (const edge of odd) edge.kill();
      expectAtWork(swarm, honest);
      expect(honest.filter(({ contact }) => swarm.blacklisted.includes(contact.id))).toEqual([]);
    },
  );

  test("nothing that a peer hears from the registrar makes it throw or hang", () => {
    const { swarm, fuzzer, odd, honest } = startSwarm(topology, seed);
    const victims = [...odd, swarm.nodes.get("store")];
    withoutHanging(() => {
      for (let round = 0; round < 100; round++) {
        for (const $case of casesOf("RegistrarMessage")) {
          const victim = fuzzer.pick(victims);
          // Each Welcome of another epoch makes the peer forget all, and so hides what the rest would do.
          if ($case !== "welcome" || round % 20 === 19)
            victim.act((nowMs) => victim.peer.onRegistrarMessage(fuzzer.message("RegistrarMessage", $case), nowMs));
        }
        swarm.run(25);
      }
    });
    for (const victim of victims) victim.kill();
    swarm.add("next-store", "store");
    expectAtWork(swarm, honest);
  });

  test.runIf(isRegistrarTried)("the registrar survives any settings that it accepts", () => {
    const { swarm, fuzzer, odd, honest } = startSwarm(topology, seed);
    const usual = swarm.settings;
    checkOutput(registrarOf(swarm), "RegistrarMessage");
    let accepted = 0;
    withoutHanging(() => {
      for (let round = 0; round < 120; round++) {
        const settings = round % 4 ? fuzzer.twisted("Settings", usual) : fuzzer.message("Settings");
        if (settingsProblem(settings, TOPOLOGIES)) continue;
        accepted++;
        swarm.configure(settings);
        swarm.run(25);
        expectSoundReport(swarm);
      }
    });
    expect(accepted).toBeGreaterThan(30);
    swarm.configure({ ...usual, nodes: undefined });
    expectAtWork(swarm, [...odd, ...honest]);
  });
});

describe.each(SEARCHES.filter(([topology]) => isDistributed(topology)))("on %s, with seed %i", (topology, seed) => {
  test("no edge message makes an edge throw, hang or hoard, or harms it for long", () => {
    const { swarm, fuzzer, odd, honest } = startSwarm(topology, seed);
    const records = swarm.edges.map(recordOf);
    // The transport lets through only signed peer records.
    const messageOf = ($case) => {
      const message = fuzzer.message("EdgeMessage", $case);
      return { ...message, records: message.records.map(() => fuzzer.pick(records)) };
    };
    const cases = casesOf("EdgeMessage");
    for (const { peer } of honest) checkOutput(peer, "PeerMessage");
    let twisted = 0;
    const twist = (action) => (twisted++, { ...action, message: fuzzer.twisted("EdgeMessage", action.message) });
    for (const { peer } of odd) tap(peer, (action) => (action.type === "sendToEdge" ? twist(action) : action));
    withoutHanging(() => {
      for (let round = 0; round < 100; round++) {
        for (const $case of cases) {
          const victim = fuzzer.pick(honest);
          victim.act((nowMs) => victim.peer.onEdgeMessage(recordOf(fuzzer.pick(odd)), messageOf($case), nowMs));
        }
        swarm.run(25);
      }
    });
    expect(twisted).toBeGreaterThan(20);

    const [flooded, ...others] = honest;
    const messages = cases.flatMap(($case) => Array.from({ length: 25 }, () => messageOf($case)));
    const [model] = records;
    const largest = largestDuring(() =>
      flooded.act((nowMs) => {
        for (let index = 0; index < STRANGERS; index++) {
          const attributes = { ...model.attributes, serial: FIRST_NUMBER + index };
          const stranger = { ...model, id: `new-${index}`, key: `key ${index}`, attributes };
          for (let count = 0; count < 12; count++) flooded.peer.onEdgeMessage(stranger, fuzzer.pick(messages), nowMs);
          flooded.peer.advance(nowMs);
        }
      }),
    );
    expect(largest).toBeLessThan(1100);
    for (const edge of [flooded, ...odd]) edge.kill();
    expectAtWork(swarm, others);
    expect(others.filter(({ contact }) => swarm.blacklisted.includes(contact.id))).toEqual([]);
  });
});
