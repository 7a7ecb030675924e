import { expect, test } from "vitest";
import { injection, injectionWarnings, wantedChannel } from "./injection.ts";
import { readNode, readSite } from "./node-sites.ts";
import { channelWith } from "../controller/testing/operator.ts";

const PLATFORM = { image: "halocast:test", podDefaults: { imagePullSecrets: [{ name: "ours" }] } };

function injected(annotations, spec = {}, channel = undefined) {
  const pod = {
    metadata: { annotations: { "halocast.io/inject": "tv", ...annotations } },
    spec: { containers: [{ name: "app" }], ...spec },
  };
  for (const { path, value } of injection(pod, { name: wantedChannel(pod), namespace: "live" }, channel, PLATFORM)) {
    const [last, ...parents] = path.split("/").slice(1).reverse();
    const parent = parents.reduceRight((object, key) => object[key], pod);
    if (last === "-") parent.push(value);
    else parent[last] = value;
  }
  return pod;
}

test("the sidecar comes after the pod's own init containers, keeps what the pod had, and is added only once", () => {
  const own = { name: "PLAYER", value: "$(HALOCAST_EDGE_URL)/live.ts" };
  const spec = {
    initContainers: [{ name: "first" }],
    containers: [{ name: "app", env: [own] }],
    imagePullSecrets: [{ name: "theirs" }],
  };
  const pod = injected({ "halocast.io/http-port": "9000" }, spec);
  expect(pod.spec).toMatchObject({
    initContainers: [{ name: "first" }, { name: "halocast-edge", restartPolicy: "Always", args: ["edge"] }],
    containers: [{ env: [{ name: "HALOCAST_EDGE_URL", value: "http://127.0.0.1:9000" }, own] }],
    imagePullSecrets: [{ name: "theirs" }, { name: "ours" }],
  });
  expect([pod.spec.initContainers[1].readinessProbe, wantedChannel(pod)]).toEqual([undefined, undefined]);
});

test("the sidecar takes the channel's image and resources but not its mounts, and never runs as root", () => {
  const containers = [
    { name: "edge", image: "pinned:1", resources: { limits: { cpu: "1" } }, volumeMounts: [{ name: "a" }] },
  ];
  const channel = channelWith({ edge: { podTemplate: { spec: { containers } } } });
  const [sidecar] = injected({}, { securityContext: { runAsUser: 0 } }, channel).spec.initContainers;
  expect(sidecar).toMatchObject({
    image: "pinned:1",
    resources: { limits: { cpu: "1" } },
    securityContext: { runAsUser: 1000 },
  });
  expect(sidecar.volumeMounts).toBeUndefined();
});

test.each([
  [{ "halocast.io/inject": "other/tv" }, {}, /is not a channel's name/],
  [{ "halocast.io/upload": "3Mbps" }, {}, /halocast.io\/upload: "3Mbps" is not a rate in bit\/s. Write it like 3M/],
  [{ "halocast.io/zone": "$(SECRET)" }, {}, /is not a zone/],
  [{ "halocast.io/http-port": "80" }, {}, /from 1024 to 65535/],
  [{ "halocast.io/http-port": "7400" }, {}, /Port 7400 is in use .* halocast.io\/grpc-port/],
  [{}, { containers: [{ ports: [{ containerPort: 7480 }] }] }, /Port 7480 is in use .* halocast.io\/http-port/],
  [{}, { os: { name: "windows" } }, /runs only on Linux, and this pod is for "windows"/],
  [{}, { nodeSelector: { "kubernetes.io/os": "windows" } }, /runs only on Linux/],
])("%j is refused with its remedy", (annotations, spec, message) => {
  expect(() => injected(annotations, spec)).toThrow(message);
});

test("a pod with a sidecar keeps to Linux nodes, among those that it selects itself", () => {
  const linux = { "kubernetes.io/os": "linux" };
  expect(injected({}).spec.nodeSelector).toEqual(linux);
  expect(injected({}, { nodeSelector: { site: "shop" } }).spec.nodeSelector).toEqual({ ...linux, site: "shop" });
});

test("a pod on its node's network is warned of what can keep it out of the swarm", () => {
  const topics = (spec) => injectionWarnings({ spec }).map((text) => /dnsPolicy|NetworkPolicy/.exec(text)[0]);
  expect(topics({})).toEqual([]);
  expect(topics({ hostNetwork: true, dnsPolicy: "ClusterFirst" })).toEqual(["dnsPolicy", "NetworkPolicy"]);
  expect(topics({ hostNetwork: true, dnsPolicy: "ClusterFirstWithHostNet" })).toEqual(["NetworkPolicy"]);
});

test("a misspelt key on a pod or a node is named", () => {
  const annotations = { "halocast.io/zone": "a", "halocast.io/uplaod": "5M", "example.com/x": "" };
  const named = [expect.stringMatching(/^halocast.io\/uplaod means nothing. Use one of .*halocast.io\/upload/)];
  expect(injectionWarnings({ metadata: { annotations } })).toEqual(named);
  expect(readNode({ annotations })).toEqual({ site: { zone: "a" }, problems: named });
});

test("a node's annotation comes before its label, and a bad upload does not cost it its zone", () => {
  const labels = { "topology.kubernetes.io/zone": "cloud-a", "halocast.io/upload": "1M" };
  expect(readSite({ labels }).site).toEqual({ zone: "cloud-a", uploadBps: 1e6 });
  const annotations = { "halocast.io/zone": "shop", "halocast.io/upload": "0" };
  expect(readSite({ labels, annotations }).site).toEqual({ zone: "shop", uploadBps: 0 });
  expect(readSite({ labels, annotations: { "halocast.io/upload": "5" } })).toEqual({
    site: { zone: "cloud-a" },
    problems: [expect.stringContaining("is only 5 bit/s")],
  });
});

test("the sidecar of a channel with a certificate serves HTTPS on a port that is free in its pod", () => {
  const channel = channelWith({ playout: { tls: { secretName: "tv-tls" } } });
  const spec = { volumes: [{ name: "own" }], containers: [{ name: "app", ports: [{ containerPort: 7443 }] }] };
  expect(() => injected({}, structuredClone(spec), channel)).toThrow("halocast.io/https-port");
  expect(injected({}, structuredClone(spec)).spec.volumes).toEqual(spec.volumes);
  const { volumes, initContainers, containers } = injected({ "halocast.io/https-port": "9443" }, spec, channel).spec;
  const [{ env, ports, volumeMounts }] = initContainers;
  expect(volumes).toMatchObject([{ name: "own" }, { name: volumeMounts[0].name, secret: { secretName: "tv-tls" } }]);
  expect(env).toContainEqual({ name: "HALOCAST_HTTPS_PORT", value: "9443" });
  expect(ports).toContainEqual({ name: "halocast-https", containerPort: 9443, protocol: "TCP" });
  expect(containers[0].volumeMounts).toBeUndefined();
});

test("a pod that has no volumes gets one for each of the sidecar's mounts", () => {
  const channel = channelWith({ playout: { tls: { secretName: "tv-tls" }, rewind: "1h" } });
  const { volumes, initContainers } = injected({}, {}, channel).spec;
  const names = (list) => list.map(({ name }) => name).sort();
  expect(names(volumes)).toEqual(["halocast-rewind", "halocast-tls"]);
  expect(names(initContainers[0].volumeMounts)).toEqual(names(volumes));
});
