import { expect, test } from "vitest";
import { operator } from "../controller/testing/operator.ts";

const OUTSIDE = { registrar: { host: "a" }, cloud: { host: "b" } };
const SITES = [{ zone: "leeds", networks: ["10.20.0.0/16"] }];

const pass = (spec) => operator({ operatorNamespace: "halocast" })({}, spec);
const workloads = ({ objects }) => objects.filter(({ kind }) => kind === "Deployment" || kind === "DaemonSet");
const selects = (selector, { metadata }) =>
  Object.entries(selector).every(([key, value]) => metadata.labels[key] === value);

test("a portal adds its own objects, and changes no other but the settings", () => {
  const [without, added] = [pass({}), pass({ portal: {} })];
  expect(added.names.filter((name) => !without.names.includes(name))).toEqual([
    "Secret/tv-portal-invitation",
    "Service/tv-portal",
    "Deployment/tv-portal",
    "PodDisruptionBudget/tv-portal",
  ]);
  const differs = (name) => JSON.stringify(without.object(name)) !== JSON.stringify(added.object(name));
  expect(without.names.filter(differs)).toEqual(["ConfigMap/tv-source"]);
  expect(JSON.stringify(without.objects)).not.toMatch(new RegExp(`portal|${btoa("PORTAL")}`));
});

test("a portal's pod gets only its own invitation, and is replaced without a gap", () => {
  const { object } = pass({ portal: { replicas: 3 } });
  const { replicas, strategy, template } = object("Deployment/tv-portal").spec;
  const [{ args, env, lifecycle }] = template.spec.containers;
  expect(env.flatMap(({ valueFrom }) => valueFrom?.secretKeyRef ?? [])).toEqual([
    { name: "tv-portal-invitation", key: "portal" },
  ]);
  expect(object("Secret/tv-portal-invitation").data).toEqual({ portal: btoa("PORTAL") });
  expect(env).toContainEqual({ name: "HALOCAST_SHARES_VIEWERS", value: "cluster" });
  expect([args, replicas, strategy.rollingUpdate.maxUnavailable]).toEqual([["portal"], 3, 0]);
  // Handing the viewers over takes up to 20 s.
  expect(lifecycle.preStop.sleep.seconds + 20).toBeLessThan(template.spec.terminationGracePeriodSeconds);
  for (const { labelSelector } of template.spec.topologySpreadConstraints)
    expect(selects(labelSelector.matchLabels, template)).toBe(true);
});

test("what viewers see goes to the source, and restarts no pod", () => {
  const portal = {
    title: "Town hall",
    startsAt: "2027-03-01T10:00:00+01:00",
    sites: SITES,
    trustedProxies: ["10.244.0.0/16"],
    fallbackUrl: "https://cdn.example/live.m3u8",
    embedders: ["https://intranet.example"],
    service: { type: "LoadBalancer" },
    ingress: { host: "tv.example" },
  };
  const edited = pass({ portal });
  expect(workloads(edited)).toEqual(workloads(pass({ portal: {} })));
  expect(edited.settings.portal).toEqual({
    title: "Town hall",
    startsAtMs: Date.UTC(2027, 2, 1, 9),
    endsAtMs: 0,
    sites: [{ ...SITES[0], url: "" }],
    trustedProxies: portal.trustedProxies,
    fallbackUrl: portal.fallbackUrl,
    embedders: portal.embedders,
  });
  expect(JSON.parse(edited.object("ConfigMap/tv-source").data.settings).portal).toEqual(edited.settings.portal);
});

test.each([
  [undefined, undefined],
  [{ type: "NodePort" }, "Local"],
  [{ type: "LoadBalancer" }, "Local"],
  [{ type: "LoadBalancer", externalTrafficPolicy: "Cluster" }, "Cluster"],
])("the Service for %j leads to ready portals on any node, with the outside policy %s", (service, policy) => {
  const { spec } = pass({ portal: { service } }).object("Service/tv-portal");
  expect([spec.externalTrafficPolicy, spec.internalTrafficPolicy, spec.publishNotReadyAddresses]).toEqual([
    policy,
    undefined,
    false,
  ]);
});

test("outside edges get no way to a portal's gRPC port", () => {
  const { object } = pass({ portal: {}, outside: OUTSIDE });
  const reaches = (role) => {
    const { template } = object(`Deployment/tv-${role}`).spec;
    const policies = ["peers", "outside"].map(
      (name) => object(`NetworkPolicy/tv-${name}`).spec.podSelector.matchLabels,
    );
    return [...policies, object("Service/tv-cloud").spec.selector].map((selector) => selects(selector, template));
  };
  expect([reaches("store"), reaches("portal")]).toEqual([
    [true, true, true],
    [true, false, false],
  ]);
});

test("an Ingress and an HTTPRoute lead to the Service's port", () => {
  const { object } = pass({
    portal: {
      service: { port: 80 },
      ingress: { host: "tv.example", className: "web", tls: { secretName: "tv-tls" }, annotations: { a: "b" } },
      httpRoute: { parentRefs: [{ name: "web", namespace: "gateways" }], hostnames: ["tv.example"] },
    },
  });
  const [{ name, port }] = object("Service/tv-portal").spec.ports;
  const backend = { service: { name: "tv-portal", port: { name } } };
  expect(object("Ingress/tv-portal")).toMatchObject({
    metadata: { annotations: { a: "b" }, labels: { "halocast.io/channel": "tv" }, ownerReferences: [{ uid: "uid-1" }] },
    spec: {
      ingressClassName: "web",
      tls: [{ hosts: ["tv.example"], secretName: "tv-tls" }],
      rules: [{ host: "tv.example", http: { paths: [{ path: "/", pathType: "Prefix", backend }] } }],
    },
  });
  expect(object("HTTPRoute/tv-portal").spec).toEqual({
    parentRefs: [{ name: "web", namespace: "gateways" }],
    hostnames: ["tv.example"],
    rules: [{ backendRefs: [{ name: "tv-portal", port }] }],
  });
});
