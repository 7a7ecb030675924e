import { expect, test } from "vitest";
import { NetworkTable } from "../../common/model/networks.ts";
import { eventStateOf } from "./event-state.ts";
import { offersFor, urlOf } from "./offers.ts";
import { SiteMap } from "./site-map.ts";
import { viewerAddressOf } from "./viewer-address.ts";

const edge = (id, { room = 64, ...fields } = {}) => ({
  id,
  zone: "leeds",
  node: "",
  localHost: `10.20.0.${id.at(-1).charCodeAt(0)}`,
  publicHost: "192.0.2.1",
  isHealthy: true,
  joinedAtMs: 1,
  ...fields,
  access: { httpPort: 8080, httpsPort: 0, httpsHost: "", room, ...fields.access },
});
const at = (...edges) => ({ edges: new Set(edges), url: "http://{name}" });
const hostsOf = (offers) => offers.map(({ url }) => new URL(url).host);

test.for([
  ["no header", "203.0.113.9", undefined, "203.0.113.9", false],
  ["a header from a stranger", "203.0.113.9", "10.20.0.5", "203.0.113.9", true],
  ["a trusted proxy", "::ffff:10.0.0.1", "203.0.113.9", "203.0.113.9", false],
  ["a header that the viewer began", "10.0.0.1", "10.20.0.5, 203.0.113.9", "203.0.113.9", true],
  ["two trusted proxies", "10.0.0.1", "203.0.113.9,10.0.0.2", "203.0.113.9", false],
  ["a port", "10.0.0.1", "203.0.113.9:51234", "203.0.113.9", false],
  ["IPv6 with a port", "10.0.0.1", "[2001:db8::1]:443", "2001:db8::1", false],
  ["bare IPv6", "10.0.0.1", "2001:db8::1", "2001:db8::1", false],
  ["a proxy that hides its client", "10.0.0.1", "10.20.0.5, unknown", "unknown", true],
])("the viewer's address, with %s", ([, remoteAddress, forwarded, address, hasUntrustedProxy]) => {
  const request = { socket: { remoteAddress }, headers: { "x-forwarded-for": forwarded } };
  expect(viewerAddressOf(request, new NetworkTable([["10.0.0.0/24", true]]))).toEqual({ address, hasUntrustedProxy });
});

test("a viewer is found by the sites, then by a shared public address, and follows the directory", () => {
  const map = new SiteMap();
  map.setSites([{ zone: "leeds", networks: ["10.20.0.0/16"], url: "https://leeds.example" }]);
  const york = edge("york-b", { zone: "york", publicHost: "192.0.2.2" });
  map.update({ isWhole: true, entries: [edge("leeds-a"), york], removed: [] });
  const found = (address) => {
    const { site, matchedBy, edges, url } = map.locate(address);
    return [site, matchedBy, [...edges].map(({ id }) => id), url];
  };
  expect(found("10.20.9.9")).toEqual(["leeds", "sites", ["leeds-a"], "https://leeds.example"]);
  expect(found("192.0.2.1")).toEqual(["leeds", "address", ["leeds-a"], "https://leeds.example"]);
  expect(found("192.0.2.2")).toEqual(["york", "address", ["york-b"], ""]);
  expect(found("192.0.2.3")).toEqual([undefined, "nothing", [], ""]);

  map.update({ isWhole: false, entries: [{ ...york, publicHost: "192.0.2.1" }], removed: [] });
  expect(found("192.0.2.1")).toEqual([undefined, "address", ["leeds-a", "york-b"], ""]);
  map.update({ isWhole: false, entries: [], removed: ["leeds-a"] });
  expect(found("10.20.9.9")[2]).toEqual([]);
  map.update({ isWhole: true, entries: [], removed: [] });
  expect(found("192.0.2.1")[1]).toBe("nothing");
});

test("new viewers go to healthy edges, in proportion to their room", () => {
  const site = at(edge("a", { room: 256 }), edge("b"), edge("c", { room: 0 }), edge("d", { isHealthy: false }));
  const firsts = Array.from({ length: 2000 }, (_, viewer) => hostsOf(offersFor(site, `viewer ${viewer}`))[0]);
  expect(new Set(firsts)).toEqual(new Set(["a", "b"]));
  expect(firsts.filter((host) => host === "a").length / 2000).toBeCloseTo(0.8, 1);
  expect(offersFor(at(...[..."abcde"].map((id) => edge(id))), "seed")).toHaveLength(3);
});

test("a viewer stays on an edge that fills up, and leaves one that fails", () => {
  const [{ key }] = offersFor(at(edge("a")), "seed");
  expect(hostsOf(offersFor(at(edge("a", { room: 0 }), edge("b", { room: 4096 })), "seed", key))).toEqual(["a", "b"]);
  expect(hostsOf(offersFor(at(edge("a", { isHealthy: false }), edge("b")), "seed", key))).toEqual(["b"]);
});

test("edges behind one URL are offered once", () => {
  expect(offersFor({ ...at(edge("a"), edge("b")), url: "https://tv.example/leeds" }, "seed")).toMatchObject([
    { url: "https://tv.example/leeds/" },
  ]);
});

test.for([
  [{}, "", "http://10.20.0.97:8080/"],
  [{ localHost: "fd00::7" }, "", "http://[fd00::7]:8080/"],
  [{ access: { httpsPort: 8443 } }, "", "http://10.20.0.97:8080/"],
  [{ access: { httpsPort: 443, httpsHost: "a.tv.example" } }, "", "https://a.tv.example/"],
  [{ node: "node-7.corp" }, "https://{node}:30443", "https://node-7.corp:30443/"],
  [{ id: "box_1@t0" }, "https://{name}.{ip}.tv.example", "https://box-1.10-20-0-97.tv.example/"],
  [{ node: "evil.example/#" }, "https://{node}.tv.example", "https://evil.example--.tv.example/"],
  [{ localHost: "evil.example" }, "", undefined],
])("an edge's URL (%#)", ([fields, pattern, url]) => expect(urlOf(edge("a", fields), pattern)).toBe(url));

const [MINUTE, NOW] = [60_000, 1e12];
test.for([
  ["no stream yet", undefined, {}, "waiting"],
  ["a stream, even before the start", 0, { startsAtMs: NOW + MINUTE }, "live"],
  ["a stream, even after the end", 0, { endsAtMs: NOW - MINUTE }, "live"],
  ["a short silence", MINUTE / 2, {}, "paused"],
  ["a long silence", 2 * MINUTE, {}, "ended"],
  ["a long silence before the end", 20 * MINUTE, { endsAtMs: NOW + MINUTE }, "paused"],
  ["a short silence after the end", MINUTE / 2, { endsAtMs: NOW - 1 }, "ended"],
  ["a trial that stopped before the start", 5 * MINUTE, { startsAtMs: NOW - MINUTE }, "waiting"],
  ["no stream yet, and an end to come", undefined, { endsAtMs: NOW + MINUTE }, "waiting"],
  ["yesterday's stream", 24 * 60 * MINUTE, {}, "waiting"],
])("the event's state, with %s", ([, silentMs, times, state]) => {
  const head = silentMs === undefined ? undefined : { timestampMs: 5e9 - silentMs };
  const ack = { hasInput: silentMs === 0, sourceTimeMs: 5e9, head };
  expect(eventStateOf(ack, { startsAtMs: 0, endsAtMs: 0, ...times }, NOW)).toBe(state);
});
