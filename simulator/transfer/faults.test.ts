import { describe, expect, test } from "vitest";
import { EdgeProgress_State, LinkFault_Kind } from "../../proto/generated/halocast/v1/transfer.ts";
import { forged } from "./store.ts";
import { BYTES, copiesFrom, finishesWithin, MBPS, worldOf } from "./testing.ts";

describe("a transfer", () => {
  test("gives a late edge everything from its peers, and is then idle", () => {
    const world = worldOf(4);
    expect(finishesWithin(world, 5000)).toBe(true);
    world.clock.run(100_000);
    const late = world.addEdge({ uploadBps: 10 * MBPS });
    expect(finishesWithin(world, 2000)).toBe(true);
    expect(late.receivedFrom.has("source")).toBe(false);
    world.clock.run(5000);
    let heartbeats = 0;
    late.alterHeartbeat = (heartbeat) => (heartbeats++, heartbeat);
    const before = world.edges.map(({ sentMessages }) => sentMessages);
    world.clock.run(120_000);
    expect(world.edges.map(({ sentMessages }) => sentMessages)).toEqual(before);
    expect(heartbeats).toBe(4);
    expect(world.report()).toMatchObject({ joinedEdges: 5, completeEdges: 5, releasedEdges: 5, heldBytes: 5 * BYTES });
  });

  test("sends no piece that an edge holds already, also after its restart", () => {
    const world = worldOf([{ holds: (piece) => piece % 4 > 0 }, {}, {}, {}]);
    world.clock.run(1500);
    world.edges[1].kill();
    world.clock.run(500);
    world.edges[1].start();
    expect(finishesWithin(world, 5000)).toBe(true);
    expect(world.edges[0].receivedBytes).toBeLessThan(0.3 * BYTES);
    expect(world.edges[1].receivedBytes).toBeLessThan(1.05 * BYTES);
  });

  test("goes on without its registrar, and without its source once every piece has left", () => {
    const world = worldOf(6, { sourceUploadBps: 100 * MBPS });
    const hasLeft = (piece) => world.edges.some(({ store }) => store.has(piece));
    world.runUntil(() => Array.from({ length: 64 }, (_, piece) => piece).every(hasLeft), 3000);
    world.killRegistrar();
    world.source.kill();
    expect(world.isFinished).toBe(false);
    expect(finishesWithin(world, 5000)).toBe(true);
    world.startRegistrar();
    world.clock.run(10_000);
    expect(world.report()).toMatchObject({ completeEdges: 6, releasedEdges: 6, totalBytes: BYTES });
  });

  test("gives a restarted source its pages back", () => {
    const world = worldOf(4, { pagePieces: 4 });
    world.clock.run(700);
    world.source.kill();
    world.source.store.setPages(0);
    world.source.start();
    expect(finishesWithin(world, 8000)).toBe(true);
    expect(world.source.store.manifest.isWhole).toBe(true);
  });

  test("moves pieces while the manifest grows, and releases nothing of a version that fails", () => {
    const world = worldOf(4, { originBps: 8 * MBPS, pagePieces: 4 });
    world.version.hasFailed = true;
    world.clock.run(3000);
    for (const { store } of world.edges) expect(store.heldPieces).toBeGreaterThan(30);
    world.clock.run(5000);
    for (const { store } of world.edges)
      expect(store).toMatchObject({ manifest: { hasFailed: true }, isReleased: false });
  });

  test("uses angels that come and go, which download little of what they upload", () => {
    const world = worldOf(8, { bytes: 2 * BYTES });
    world.clock.run(1000);
    const [first, second] = [world.addAngel(20 * MBPS), world.addAngel(20 * MBPS)];
    world.clock.run(1500);
    first.kill();
    expect(finishesWithin(world, 3500)).toBe(true);
    expect(second.sentBytes).toBeGreaterThan(4 * second.receivedBytes);
  });

  test.each(["piece", "page"])("drops and names a peer that forges a %s", (part) => {
    const world = worldOf([{ holds: () => true }]);
    const [liar] = world.edges;
    liar.alterSent = (message) => ({
      ...message,
      [part]: message[part] && { ...message[part], data: forged(message[part].data) },
    });
    world.clock.run(1000);
    for (let count = 0; count < 3; count++) {
      world.addEdge({ uploadBps: 10 * MBPS });
      expect(finishesWithin(world, 15_000)).toBe(true);
    }
    expect(world.report().faulty).toMatchObject([{ id: liar.id, kind: LinkFault_Kind.INVALID }]);
  });

  test("finishes beside a peer that offers and never sends, and names it", () => {
    const world = worldOf(5, { sourceUploadBps: 1.5 * MBPS });
    world.edges[0].alterSent = (message) => (message.piece ? undefined : message);
    expect(finishesWithin(world, 35_000)).toBe(true);
    // The peer also reports the receivers that never acknowledge what it held back, but each of those only once.
    const [worst] = world.report().faulty;
    expect(worst).toMatchObject({ id: "edge-0", kind: LinkFault_Kind.STALLED });
    expect(worst.reporters).toBeGreaterThan(1);
  });

  test("rescues an edge whose only sender claims to have everything and offers nothing", () => {
    const world = worldOf(1);
    expect(finishesWithin(world, 5000)).toBe(true);
    world.edges[0].alterSent = (message) => ({ ...message, offers: [] });
    world.clock.run(1000);
    world.addEdge({ uploadBps: 10 * MBPS });
    expect(finishesWithin(world, 20_000)).toBe(true);
  });

  test("feeds the edges of a site in which one falsely claims to have finished", () => {
    const world = worldOf(["a", "a", "a", "b", "b", "b"].map((lan) => ({ lan, nat: "cone" })));
    const [liar, ...others] = world.edges;
    world.clock.run(1000);
    liar.alterHeartbeat = (heartbeat) => ({ ...heartbeat, heldPieces: heartbeat.describedPieces });
    expect(world.runUntil(() => others.every(({ store }) => store.isComplete), 20_000)).toBe(true);
    expect(liar.store).toMatchObject({ isComplete: false, isReleased: false });
  });

  test("fetches again a piece that is found damaged", () => {
    const world = worldOf(2);
    expect(finishesWithin(world, 5000)).toBe(true);
    world.clock.run(1000);
    for (const { store } of world.edges) store.damaged.add(9);
    world.addEdge({ uploadBps: 10 * MBPS });
    expect(finishesWithin(world, 20_000)).toBe(true);
    expect(world.edges.some(({ store }) => store.damaged.size === 0)).toBe(true);
    expect(world.report().faulty).toEqual([]);
  });

  test("names a paused edge and a full one, finishes the others, and then those", () => {
    const world = worldOf(5);
    const [paused, full] = world.edges;
    world.clock.run(1000);
    paused.isPaused = true;
    full.store.problem = "the disk is full";
    world.clock.run(500);
    const bytes = [paused.sentBytes, paused.receivedBytes];
    world.clock.run(6000);
    expect([paused.sentBytes, paused.receivedBytes]).toEqual(bytes);
    expect(world.report().missing).toMatchObject([
      { name: paused.id, state: EdgeProgress_State.PAUSED },
      { name: full.id, state: EdgeProgress_State.BLOCKED, problem: "the disk is full" },
    ]);
    paused.isPaused = false;
    full.store.problem = undefined;
    expect(finishesWithin(world, 4000)).toBe(true);
  });

  test("sends few pieces twice on links where one takes seconds", () => {
    const world = worldOf(Array(4).fill({ uploadBps: 128_000 }), { sourceUploadBps: 512_000 });
    expect(finishesWithin(world, 250_000)).toBe(true);
    expect(copiesFrom(world, world.edges, () => true)).toBeLessThan(4 * 1.1);
  });

  test("keeps to allowances that change", () => {
    const world = worldOf([{ downloadBps: 4 * MBPS, downlinkBps: Infinity }, {}, {}, {}]);
    world.clock.run(1000);
    world.edges[1].uploadBps = 0;
    const { sentBytes } = world.edges[1];
    world.clock.run(4000);
    expect(world.edges[1].sentBytes).toBe(sentBytes);
    expect(world.edges[0].receivedBytes).toBeLessThan((1.1 * 5 * 4 * MBPS) / 8);
    expect(finishesWithin(world, 4500)).toBe(true);
  });

  test("reaches every kind of NAT, over links that are possible", () => {
    const world = worldOf(["cone", "cone", "symmetric", "symmetric", "cluster", "cluster"].map((nat) => ({ nat })));
    expect(finishesWithin(world, 12_000)).toBe(true);
  });

  test("brings one copy into a site, and none for an edge that joins it later", () => {
    const world = worldOf(["a", "a", "a", "b", "b", "b"].map((lan) => ({ lan, nat: "cone" })));
    expect(finishesWithin(world, 6000)).toBe(true);
    world.clock.run(500);
    const site = [...world.edges.slice(0, 3), world.addEdge({ uploadBps: 10 * MBPS, lan: "a", nat: "cone" })];
    expect(finishesWithin(world, 6000)).toBe(true);
    expect(copiesFrom(world, site, (sender) => !site.some(({ id }) => id === sender))).toBeLessThan(1.1);
  });

  test("serves nothing on a link that has no grant", () => {
    const world = worldOf(2);
    expect(finishesWithin(world, 5000)).toBe(true);
    world.clock.run(1000);
    const events = [];
    const outlet = world.edges[0].openLink(world.source.record, {
      onMessage: (message) => events.push(message),
      onClose: () => events.push("closed"),
    });
    const nothing = { taken: [], wanted: [], answers: [], isBusy: false, arrived: 0 };
    outlet.send({ ...nothing, described: 64, firstPage: 0, pageCount: 1 });
    world.clock.run(5000);
    expect(events).toEqual(["closed"]);
  });
});

describe("a release together", () => {
  const together = { isTogether: true, expected: { names: ["edge-0", "edge-1", "edge-2"] } };
  const shown = (world) => world.edges.map(({ store }) => store.isReleased);

  test("waits past the deadline for an edge that has never joined, and names it", () => {
    const world = worldOf(2, { settings: { ...together, deadlineMs: 5000 } });
    world.clock.run(8000);
    expect(shown(world)).toEqual([false, false]);
    expect(world.report()).toMatchObject({
      isReleased: false,
      missing: [{ name: "edge-2", state: EdgeProgress_State.ABSENT }],
    });
    const last = world.addEdge({ uploadBps: 10 * MBPS });
    world.clock.run(4000);
    for (const { releasedAtMs } of world.edges)
      expect(releasedAtMs - last.finishedAtMs).toSatisfy((ms) => ms > 0 && ms < 300);
  });

  test("happens at the deadline if it may, and a new registrar learns of it from an edge", () => {
    const world = worldOf(2, { settings: { ...together, deadlineMs: 5000, releasesAtDeadline: true } });
    world.clock.run(4990);
    expect(shown(world)).toEqual([false, false]);
    world.edges[1].kill();
    world.clock.run(200);
    expect(shown(world)).toEqual([true, false]);
    world.killRegistrar();
    world.configure({ releasesAtDeadline: false });
    for (const edge of world.edges) edge.kill();
    world.startRegistrar();
    for (const edge of world.edges) edge.start();
    world.clock.run(1000);
    expect(shown(world)).toEqual([true, true]);
  });

  /** Six edges have finished, and wait for a seventh. The first has no upload, and so no receivers. */
  function waitingWorld() {
    const names = Array.from({ length: 7 }, (_, index) => `edge-${index}`);
    const settings = { isTogether: true, expected: { names } };
    const world = worldOf([{ uploadBps: 0 }, {}, {}, {}, {}, {}], { bytes: BYTES / 8, settings });
    world.clock.run(3000);
    expect([world.isFinished, shown(world).includes(true)]).toEqual([true, false]);
    return world;
  }

  test.for([
    ["an edge with receivers", 3, false],
    ["an edge with no upload", 0, false],
    ["an edge that joined it when all had finished", 3, true],
  ])("reaches every edge if the registrar ends after telling only %s", ([, index, isRestarted]) => {
    const world = waitingWorld();
    if (isRestarted) {
      for (const edge of world.edges) edge.kill();
      world.killRegistrar();
      world.startRegistrar();
      for (const edge of world.edges) edge.start();
      world.clock.run(2000);
    }
    for (const edge of world.edges) if (edge !== world.edges[index]) edge.isDeaf = true;
    world.configure({ isReleased: true });
    expect(world.runUntil(() => world.edges[index].store.isReleased, 1000)).toBe(true);
    world.killRegistrar();
    world.clock.run(200);
    expect(shown(world)).toEqual(Array(6).fill(true));
  });

  test("costs no messages but rare heartbeats while it waits, and leaves no link open", () => {
    const world = waitingWorld();
    let heartbeats = 0;
    world.edges[1].alterHeartbeat = (heartbeat) => (heartbeats++, heartbeat);
    const messages = () => world.edges.map(({ sentMessages }) => sentMessages);
    const before = messages();
    world.clock.run(60_000);
    expect([messages(), heartbeats]).toEqual([before, 2]);
    world.configure({ isReleased: true });
    world.clock.run(1000);
    expect(world.edges.map(({ streams }) => streams)).toEqual(Array(6).fill(1));
  });

  test("needs the roster, and cannot be forced by an edge", () => {
    const world = worldOf(2, { settings: { isTogether: true } });
    world.edges[0].alterHeartbeat = (heartbeat) => ({
      ...heartbeat,
      isReleased: true,
      releaseProof: new Uint8Array(64),
    });
    world.edges[0].alterSent = world.edges[0].alterAnswer = (message) =>
      world.edges[0].store.heldPieces > 32 ? { ...message, releaseProof: new Uint8Array(64) } : message;
    world.clock.run(6000);
    expect(world.isFinished).toBe(true);
    expect(shown(world)).toEqual([false, false]);
  });
});
