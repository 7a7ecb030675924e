import { expect, test } from "vitest";
import { BASE_PODS, operator, pod, reportWith } from "../controller/testing/operator.ts";
import { statusDigest } from "./status.ts";

const GATEWAY = { parentRefs: [{ name: "web" }] };

/** One pass over a channel whose two portals work, except as the arguments say. The time is 5 s. */
function pass({ second, joined = ["a", "b"], health, report, ...observed } = {}, portal = {}, spec = {}) {
  return operator()(
    {
      pods: [...BASE_PODS, pod("portal", "a"), pod("portal", "b", second)],
      report: reportWith({
        pods: joined.map((id) => ({ id, role: "portal", children: 0 })),
        portal: { stalledPortals: [], zonesWithoutEdge: [], ...health },
        ...report,
      }),
      ...observed,
    },
    { portal, ...spec },
  );
}

test.each([
  ["both work", {}, "Streaming", 2, 0],
  ["one is starting", { second: { ready: false } }, "PodsNotReady", 1, 0],
  ["one keeps failing", { second: { ready: false, problem: "is unschedulable" } }, "PodsFailing", 1, 0],
  ["one gets no blocks", { health: { stalledPortals: ["b"] } }, "PortalStalled", 1, 1],
  ["one is ready but cut off from the source", { joined: ["a"] }, "PortalStalled", 1, 1],
  ["one has joined since the last report", { joined: ["a"], second: { readyAtMs: 4500 } }, "Streaming", 2, 0],
  ["a stalled one has been replaced", { health: { stalledPortals: ["old"] } }, "Streaming", 2, 0],
])("of two portals, %s", (_case, observed, reason, readyReplicas, stalledReplicas) => {
  const { condition, status } = pass(observed);
  expect(condition("Ready").reason).toBe(reason);
  expect(status.portal).toEqual({ replicas: 2, readyReplicas, stalledReplicas });
});

const BAD_CERTIFICATE = {
  trouble: { state: "unusable", fault: "missing", expiresAtMs: 0 },
  edges: 0,
  portals: 2,
  ids: [],
};
const withoutHttps = { report: { certificates: { kinds: [BAD_CERTIFICATE] } } };

test.each([
  ["both portals work", {}, {}, "OnTarget"],
  ["one is starting", { second: { ready: false } }, {}, "OnTarget"],
  ["one gets no blocks", { health: { stalledPortals: ["b"] } }, {}, "PortalStalled"],
  ["none is ready", { pods: BASE_PODS }, {}, "PortalDown"],
  ["none is ready yet", { pods: BASE_PODS, report: { ageMs: 20_000 } }, {}, "OnTarget"],
  ["the route is refused", { routeRefusal: "No" }, { httpRoute: GATEWAY }, "RouteRefused"],
  ["their certificate is unusable", withoutHttps, {}, "PortalWithoutHttps"],
  ["an Ingress has the certificate", withoutHttps, { ingress: { host: "tv.example" } }, "OnTarget"],
])("the quality of service, when the edges play and %s", (_case, observed, portal, reason) => {
  expect(pass(observed, portal).condition("QoSMet").reason).toBe(reason);
});

test("a route that is refused shows before there is any input", () => {
  const observed = { routeRefusal: "No", report: { input: { live: false, problem: "silence" } } };
  expect(pass(observed, { httpRoute: GATEWAY }).condition("Ready").reason).toBe("RouteRefused");
});

test("a portal that is full or short of CPU is named in the remedy", () => {
  const overload = { edges: 0, pods: 1, worstPeers: ["a"], worstLagMs: 500 };
  const { condition } = pass({ report: { overload, viewers: { turnedAway: 9, cutOff: 0, behind: 0 } } });
  expect(condition("QoSMet").message).toContain("Add edges or portals");
  expect(condition("Overloaded").message).toContain("spec.portal.replicas");
});

test("portals have time to join a registrar that has just started", () => {
  expect(pass({ joined: [], report: { ageMs: 1000 } }).status.portal.stalledReplicas).toBe(0);
});

test("a portal that is added to a suspended channel is not waited for", () => {
  expect(pass({ pods: BASE_PODS }, {}, { suspend: true }).condition("Ready").status).toBe("True");
});

test("portals are paid for, and one on a lost node is replaced at once", () => {
  expect(pass().status.costs.pods - operator()().status.costs.pods).toBeCloseTo(0.1);
  expect(pass({ second: { ready: false, isOnLostNode: true } }).forceDeletions).toEqual(["b"]);
});

test("zones without an edge are named in a condition and an Event, and leave Ready alone", () => {
  const { condition, status, told } = pass({ health: { zonesWithoutEdge: ["leeds", "york"] } });
  expect(condition("ZonesWithoutEdge").message).toMatch(/2 zones .* \(leeds, york\), .* plays from the portal/);
  expect([status.portal.zonesWithoutEdge, told]).toEqual([
    ["leeds", "york"],
    ["Streaming", "NoHealthyEdge"],
  ]);
  expect(statusDigest(status)).not.toBe(statusDigest(pass({ health: { zonesWithoutEdge: ["leeds"] } }).status));
  expect(pass().condition("ZonesWithoutEdge")).toBeUndefined();
});

test("a proxy that is not trusted is warned of, and a route that no Gateway takes is not ready", () => {
  const untrusted = pass({}, { httpRoute: GATEWAY });
  expect(untrusted.condition("AddressesHidden").message).toMatch(
    /^spec.portal.httpRoute .* spec.portal.trustedProxies/,
  );
  expect(untrusted.told).toEqual(["Streaming", "ProxyNotTrusted"]);
  expect(pass({ routeRefusal: "No listener allows it" }, { httpRoute: GATEWAY }).condition("Ready")).toMatchObject({
    reason: "RouteRefused",
    message: expect.stringContaining("No listener allows it."),
  });
});

test.each([
  [{}, "http://192.0.2.7:8080/"],
  [{ url: "https://tv.example:8443", ingress: { host: "other.example" } }, "https://tv.example:8443/"],
  [{ ingress: { host: "tv.example" } }, "http://tv.example/"],
  [{ ingress: { host: "tv.example", tls: {} } }, "https://tv.example/"],
  [{ httpRoute: { ...GATEWAY, hostnames: ["*.example", "tv.example"] } }, "https://tv.example/"],
  [{ httpRoute: { parentRefs: [{ name: "a", port: 81 }], hostnames: ["tv"], scheme: "http" } }, "http://tv:81/"],
])("the link of %j, with a load balancer, is %s", (portal, url) => {
  expect(pass({ portalUrl: "http://192.0.2.7:8080/" }, portal).status.portal.url).toBe(url);
});
