import { expect, test } from "vitest";
import { checkChannel, problemsText } from "./check.ts";
import { hiddenAddresses } from "./portal-warnings.ts";

const check = (portal) =>
  checkChannel({
    apiVersion: "halocast.io/v1alpha1",
    kind: "StreamChannel",
    metadata: { name: "tv" },
    spec: { source: { url: "sample:" }, portal },
  });
const complaint = (portal) => problemsText(check(portal).problems ?? []);
const site = (fields) => ({ sites: [{ zone: "leeds", networks: ["10.20.0.0/16"], ...fields }] });
const shops = (length, url) =>
  Array.from({ length }, (_, index) => ({
    zone: `shop-${index}`,
    networks: [`10.${index >> 8}.${index & 255}.0/24`],
    url,
  }));

test("an empty portal is enough, and has two pods", () => {
  expect(check({}).channel.spec.portal).toEqual({ replicas: 2 });
});

test.each([
  ["a network within another", { sites: [...site().sites, { zone: "york", networks: ["10.20.0.0/24", "::/0"] }] }],
  ["a zone twice", { sites: [...site().sites, { zone: "leeds", networks: ["2001:db8::/48", "192.0.2.7"] }] }],
  ["placeholders and a path", site({ url: "https://{ip}.{node}.example.com:8443/tv/{name}/" })],
  ["a thousand sites with URLs", { sites: shops(1000, "https://{name}.tv.example.com:8443") }],
  ["wildcard embedders", { embedders: ["https://*.example.com", "http://localhost:*"] }],
  ["a fallback with a query", { fallbackUrl: "https://cdn.example/a/live.m3u8?key=a%20b&c=~" }],
])("a portal may have %s", (_what, portal) => {
  expect(complaint(portal)).toBe("");
});

test.each([
  [{ replicas: 0 }, /replicas: .* Write 1 or more/],
  [site({ networks: ["10.20.0.0/33"] }), /sites.0.networks.0: .* Write it like 10.20.0.0\/16/],
  [site({ networks: ["::ffff:10.20.0.1"] }), /is IPv4 written as IPv6/],
  [site({ networks: [] }), /networks: is empty/],
  [site({ networks: undefined }), /networks: is missing/],
  [
    { sites: [...site().sites, { zone: "york", networks: ["10.30.0.0/16", "10.20.3.0/16"] }] },
    /sites.1.networks.1: .* is in sites.0 already/,
  ],
  [{ sites: shops(1001) }, /sites: has too many items/],
  [{ sites: shops(500, `https://tv.example.com/${"x".repeat(200)}`) }, /sites: takes \d+ KiB as JSON, and at most 96/],
  ...["leeds.example", "https://a:hunter2@b", "https://b/?c", "https://b/#c", "https://{zone}.b", "http://[1]"].map(
    (url) => [site({ url }), /url: must be an http or https address/],
  ),
  [{ trustedProxies: ["proxy.example"] }, /trustedProxies.0: .* is not a network/],
  [{ fallbackUrl: "https://a:hunter2@cdn.example/live.m3u8" }, /fallbackUrl: must be the http or https URL/],
  [{ fallbackUrl: 'https://cdn.example/a"\n#EXT' }, /fallbackUrl: must be/],
  ...["https://a.example/", "https://a; script-src *", "https://a\n", "*", "https://a.*.example"].map((origin) => [
    { embedders: [origin] },
    /embedders.0: must be an origin/,
  ]),
  [{ startsAt: "2027-03-01T09:00:00Z", endsAt: "2027-03-01T09:30:00+01:00" }, /endsAt: is not after startsAt/],
  [{ ingress: { host: "https://tv.example.com" } }, /ingress.host: must be a DNS name/],
  [{ ingress: { host: "192.0.2.7" } }, /ingress.host: must be a DNS name/],
  [{ httpRoute: {} }, /parentRefs: is missing/],
  [{ site: [] }, /Did you mean sites\?/],
])("a wrong portal is refused with the place and the remedy: %#", (portal, expected) => {
  expect(complaint(portal)).toMatch(expected);
  expect(complaint(portal)).not.toContain("hunter2");
});

test.each([
  [{ ingress: { host: "tv.example" } }, "ProxyNotTrusted"],
  [{ httpRoute: { parentRefs: [{ name: "web" }] }, trustedProxies: [] }, "ProxyNotTrusted"],
  [{ service: { type: "LoadBalancer", externalTrafficPolicy: "Cluster" } }, "ClusterTrafficPolicy"],
  [{ ingress: { host: "tv.example" }, trustedProxies: ["10.244.0.0/16"] }, undefined],
  [{ service: { type: "LoadBalancer" } }, undefined],
])("for %j, viewers' addresses are hidden by: %s", (portal, reason) => {
  expect(hiddenAddresses(check(portal).channel.spec)?.reason).toBe(reason);
});
