import { expect, test } from "vitest";
import { operator, reportWith } from "../controller/testing/operator.ts";

const podSpecs = ({ objects }) =>
  objects.flatMap((object) => object.spec?.template ?? (object.kind === "Pod" ? object : []));

test("a channel is a source, a store, an edge on each node, and their Services, all owned by it", () => {
  const { names, objects } = operator()();
  expect(names.join(" ")).toBe(
    "Secret/tv-root Secret/tv-source Secret/tv-edge-invitation Secret/tv-cloud-invitations " +
      "ConfigMap/tv-source Service/tv-source Service/tv-edge Service/tv-ingest " +
      "Deployment/tv-source Deployment/tv-store DaemonSet/tv-edge PodDisruptionBudget/tv-source",
  );
  for (const { metadata } of objects) {
    expect(metadata).toMatchObject({
      namespace: "live",
      labels: { "halocast.io/channel": "tv" },
      ownerReferences: [{ uid: "uid-1" }],
    });
  }
});

test("editing targets, uploads, stripes, prices or access changes no pod, and editing the URL changes only the source", () => {
  const specsFor = (spec) => podSpecs(operator()({}, { ...spec, angels: { min: 1, ...spec.angels } }));
  const edit = {
    qos: { latency: "1s" },
    edge: { upload: "1M" },
    overlay: { stripes: 4 },
    angels: { upload: "9M" },
    cost: { podPerHour: 1 },
    helpers: { max: 9 },
    outside: { registrar: { host: "a.example" }, cloud: { host: "b.example" } },
    security: { authority: 2, revoked: ["lost"] },
    playout: { service: { type: "NodePort" }, lowLatency: false, push: [{ url: "udp://239.1.1.1:5000" }] },
  };
  expect(specsFor(edit)).toEqual(specsFor({}));
  const [before, after] = ["http://a.example/1", "http://a.example/2"].map((url) => specsFor({ source: { url } }));
  expect(after.map((spec, index) => JSON.stringify(spec) === JSON.stringify(before[index]))).toEqual([
    false,
    true,
    true,
    true,
  ]);
});

test("no pod's Secret holds another role's keys, and none holds the root", () => {
  const source = { url: "https://user:hunter2@a.example/$(HOME)" };
  const pass = operator()({}, { source, helpers: { min: 1 } });
  const secrets = pass.objects.filter(({ kind }) => kind === "Secret");
  const readable = (spec) =>
    secrets
      .filter(({ metadata }) => JSON.stringify(spec).includes(`"secretKeyRef":{"name":"${metadata.name}"`))
      .flatMap(({ data }) => Object.values(data).map(atob));
  const cloud = ["ANGEL", "HELPER", "STORE"];
  expect(podSpecs(pass).map(readable)).toEqual([["AUTHORITY", source.url], cloud, ["EDGE"], cloud]);
  const secretText = JSON.stringify(secrets.map(({ data }) => Object.values(data).map(atob)));
  expect(secretText).toMatch(/ROOT.*"AUTHORITY".*hunter2/);
  expect(JSON.stringify([pass.objects.slice(secrets.length), pass.status])).not.toMatch(/hunter2|"AUTHORITY"|ROOT/);
});

test("each cloud pod has an outside port of its own, which a new max does not move", () => {
  const outside = {
    registrar: { host: "tv.example" },
    cloud: { host: "2001:db8::1", port: 30_001, service: { type: "NodePort" } },
  };
  const pass = (max) =>
    operator({ operatorNamespace: "system" })({}, { outside, angels: { min: 1, max }, helpers: { max: 1 } });
  const { object } = pass(1);
  const ports = ({ spec }) => spec.ports.map(({ targetPort, port, nodePort }) => `${targetPort} ${port} ${nodePort}`);
  expect(ports(object("Service/tv-cloud"))).toEqual([
    "store 30001 30001",
    "angel-0 30002 30002",
    "angel-1 30004 30004",
    "helper-0 30003 30003",
    "helper-1 30005 30005",
  ]);
  expect(ports(pass(5).object("Service/tv-cloud"))).toEqual(expect.arrayContaining(ports(object("Service/tv-cloud"))));
  expect(object("Pod/tv-angel-0").spec.containers[0].ports[1]).toMatchObject({ name: "angel-0", containerPort: 7400 });
  expect(object("Service/tv-registrar").spec).toMatchObject({ type: "LoadBalancer", externalTrafficPolicy: "Local" });
  expect(JSON.parse(object("ConfigMap/tv-source").data.settings).outsideAddresses).toMatchObject({
    source: "tv.example:7400",
    "angel-1": "[2001:db8::1]:30004",
  });
});

test("outside edges are let in to the cloud pods alone, and only while the spec asks for it", () => {
  const outside = { registrar: { host: "tv.example" }, cloud: { host: "tv.example" } };
  const pass = (spec) => operator({ operatorNamespace: "system" })({}, { angels: { min: 1 }, ...spec });
  const { objects, object, names } = pass({ outside });
  const selected = (selector) =>
    objects
      .filter(({ kind }) => /Deployment|DaemonSet|Pod$/.test(kind))
      .map((one) => (one.spec.template ?? one).metadata.labels)
      .filter((labels) => Object.entries(selector).every(([key, value]) => labels[key] === value))
      .map((labels) => labels["halocast.io/role"]);
  const { podSelector, ingress } = object("NetworkPolicy/tv-outside").spec;
  expect(selected(podSelector.matchLabels)).toEqual(["source", "store", "angel"]);
  expect(ingress).toEqual([{ ports: [{ port: 7400, protocol: "TCP" }] }]);
  expect(selected(object("Service/tv-cloud").spec.selector)).toEqual(["source", "store", "angel"]);
  expect(selected(object("Service/tv-registrar").spec.selector)).toEqual(["source"]);
  const closed = pass({}).names;
  expect(names.filter((name) => !closed.includes(name))).toEqual([
    "NetworkPolicy/tv-outside",
    "Service/tv-registrar",
    "Service/tv-cloud",
  ]);
});

test("an outside Service takes its settings, and the most pods and the highest port still give real ports", () => {
  const balancer = { loadBalancerSourceRanges: ["192.0.2.0/24"], externalTrafficPolicy: "Cluster" };
  const outside = {
    registrar: { host: "a.example", service: { ...balancer, annotations: { "example.com/a": "b" } } },
    cloud: { host: "b.example", port: 65_000, service: { type: "ClusterIP" } },
  };
  const { object } = operator()({}, { outside, angels: { max: 1000 }, helpers: { max: 1000 } });
  expect(object("Service/tv-registrar")).toMatchObject({
    metadata: { annotations: { "example.com/a": "b" } },
    spec: { type: "LoadBalancer", ...balancer, ports: [{ port: 7400, targetPort: "grpc", nodePort: undefined }] },
  });
  const { ports, externalTrafficPolicy } = object("Service/tv-cloud").spec;
  expect([new Set(ports.map(({ port }) => port)).size, ports.at(-1), externalTrafficPolicy]).toMatchObject([
    193,
    { name: "helper-95", port: 65_192 },
    undefined,
  ]);
});

test("each input that listens gets a port, and its Secret is mounted in the source beside a user's volumes", () => {
  const podTemplate = {
    spec: {
      volumes: [{ name: "clips" }],
      containers: [{ name: "source", volumeMounts: [{ name: "clips", mountPath: "/clips" }] }],
    },
  };
  const backup = { url: "srt://:9000?passphrase=hunter2hunter2", secretName: "spare" };
  const pass = operator()({}, { source: { url: "rtmp://0.0.0.0/live", secretName: "obs", backup, podTemplate } });
  const ingest = pass.objects.find(({ metadata }) => metadata.name === "tv-ingest");
  expect(ingest.spec.ports.map(({ port, protocol }) => `${port}/${protocol}`)).toEqual(["1935/TCP", "9000/UDP"]);
  const [source, ...others] = podSpecs(pass);
  expect(source.spec.volumes.map(({ secret, name }) => secret?.secretName ?? name)).toEqual(["obs", "spare", "clips"]);
  expect(source.spec.containers[0].volumeMounts).toHaveLength(3);
  expect(JSON.stringify(others)).not.toMatch(/"obs"|spare/);
  expect(Object.values(pass.object("Secret/tv-source").data).map(atob).join()).toContain("hunter2");
  expect(JSON.stringify(pass.objects.slice(1))).not.toContain("hunter2");
  expect(operator()({}, { source: { url: "rtsp://camera.example/main" } }).names).not.toContain("Service/tv-ingest");
});

test("a channel's overrides lie over the operator's defaults, for that role alone", () => {
  const podDefaults = {
    imagePullSecrets: [{ name: "ours" }],
    tolerations: [{ key: "ours" }],
    resources: { limits: { cpu: "1" } },
  };
  const containers = [
    { name: "log", image: "log:1" },
    {
      name: "edge",
      resources: { requests: { cpu: "1" } },
      env: [
        { name: "HALOCAST_HOST", value: "10.0.0.1" },
        { name: "EXTRA", value: "1" },
      ],
      livenessProbe: { tcpSocket: { port: 8080 } },
    },
  ];
  const spec = {
    containers,
    imagePullSecrets: [{ name: "theirs" }],
    tolerations: [{ key: "theirs" }],
    nodeSelector: { b: "2" },
  };
  const { object } = operator({ podDefaults })({}, { edge: { nodeSelector: { a: "1" }, podTemplate: { spec } } });
  const edge = object("DaemonSet/tv-edge").spec.template.spec;
  expect(edge).toMatchObject({
    nodeSelector: { a: "1", b: "2" },
    imagePullSecrets: [{ name: "ours" }, { name: "theirs" }],
    tolerations: [{ key: "theirs" }],
    containers: [
      { args: ["edge"], resources: { requests: { cpu: "1", memory: "128Mi" }, limits: { cpu: "1" } } },
      containers[0],
    ],
  });
  const { env, livenessProbe } = edge.containers[0];
  expect([env.filter(({ name }) => /_HOST$|EXTRA/.test(name)), livenessProbe]).toEqual([
    containers[1].env,
    containers[1].livenessProbe,
  ]);
  expect(object("Deployment/tv-store").spec.template.spec).toMatchObject({
    tolerations: [{ key: "ours" }],
    containers: [{}],
  });
});

test("edges on their nodes' network are replaced without a surge, resolve the source, and get no NetworkPolicy", () => {
  const pass = operator({ operatorNamespace: "system" });
  expect(pass().object("NetworkPolicy/tv-peers").spec.ingress[1].ports).toEqual([
    { port: 8080, protocol: "TCP" },
    { port: 5000, protocol: "UDP" },
  ]);
  const { object, names } = pass({}, { edge: { podTemplate: { spec: { hostNetwork: true } } } });
  expect(names).not.toContain("NetworkPolicy/tv-peers");
  expect(object("DaemonSet/tv-edge").spec).toMatchObject({
    updateStrategy: { rollingUpdate: { maxSurge: 0, maxUnavailable: 1 } },
    template: { spec: { dnsPolicy: "ClusterFirstWithHostNet" } },
  });
});

test("the NetworkPolicy lets in a multicast group, and the ports of a user's own sidecars", () => {
  const initContainers = [
    { name: "proxy", image: "proxy:1", restartPolicy: "Always", ports: [{ containerPort: 8443 }] },
  ];
  const spec = { source: { url: "udp://239.1.1.1:6000" }, edge: { podTemplate: { spec: { initContainers } } } };
  const { ports } = operator({ operatorNamespace: "system" })({}, spec).object("NetworkPolicy/tv-peers").spec
    .ingress[1];
  expect(ports.map(({ port, protocol }) => `${port}/${protocol}`)).toEqual(["8080/TCP", "8443/TCP", "6000/UDP"]);
});

test("a user's Secret can stand in for the source URL", () => {
  const variable = { name: "HALOCAST_URL", valueFrom: { secretKeyRef: { name: "origin", key: "url" } } };
  const podTemplate = { spec: { containers: [{ name: "source", env: [variable] }] } };
  const { spec } = operator()({}, { source: { podTemplate } }).object("Deployment/tv-source").spec.template;
  expect(spec.containers[0].env.filter(({ name }) => name === variable.name)).toEqual([variable]);
});

test.each([
  [{}, { type: "NodePort" }, ["Local", "Local"]],
  [{}, { internalTrafficPolicy: "Cluster" }, ["Cluster", undefined]],
  [{ replicas: 2 }, { type: "LoadBalancer" }, ["Cluster", "Cluster"]],
  [{ replicas: 2 }, { type: "LoadBalancer", externalTrafficPolicy: "Local" }, ["Cluster", "Local"]],
])("viewers stay on their node where every node has an edge, unless told otherwise (%#)", (edge, service, policies) => {
  const { spec } = operator()({}, { edge, playout: { service } }).object("Service/tv-edge");
  expect([spec.internalTrafficPolicy, spec.externalTrafficPolicy]).toEqual(policies);
});

test("a source that the operator cannot reach keeps its disruption budget, or stays without one, for as long as it runs", () => {
  const after = (first, then) => {
    const pass = operator();
    pass(first);
    return Array.from({ length: 30 }, () => pass(then))
      .at(-1)
      .names.includes("PodDisruptionBudget/tv-source");
  };
  expect(after({}, { report: undefined })).toBe(true);
  expect(after({}, { report: undefined, pods: [] })).toBe(false);
  expect(after({ report: reportWith({ input: { live: false } }) }, { report: undefined })).toBe(false);
});

test("the source has a disruption budget until a minute after its input, through a restart of the operator too", () => {
  const isGuarded = ({ names }) => names.includes("PodDisruptionBudget/tv-source");
  const silent = { report: reportWith({ input: { live: false }, traffic: undefined }) };
  const pass = operator();
  expect(isGuarded(pass(silent))).toBe(false);
  const { status } = pass();
  expect(Array.from({ length: 12 }, () => isGuarded(pass(silent))).indexOf(false)).toBe(11);
  expect(isGuarded(operator({}, status)({ report: undefined }))).toBe(true);
  expect(isGuarded(pass({}, { source: { eviction: "Always" } }))).toBe(false);
});

test.each([
  ["rtmp://0.0.0.0/live/key", "tcp"],
  ["srt://0.0.0.0:9000", "udp"],
])("every Service port tells a mesh what it carries, with the input %s", (url, ingest) => {
  const outside = { registrar: { host: "a.example" }, cloud: { host: "b.example" } };
  const { object, names } = operator()({}, { source: { url, backup: { url: "udp://0.0.0.0:5000" } }, outside });
  const protocolsOf = (name) => [...new Set(object(name).spec.ports.map(({ appProtocol }) => appProtocol))];
  const services = names.filter((name) => name.startsWith("Service/"));
  expect(Object.fromEntries(services.map((name) => [name, protocolsOf(name)]))).toEqual({
    "Service/tv-source": ["tls"],
    "Service/tv-registrar": ["tls"],
    "Service/tv-cloud": ["tls"],
    "Service/tv-edge": ["http"],
    "Service/tv-ingest": [...new Set([ingest, "udp"])],
  });
});

test("Azure's load balancer probes a route that needs no playback token, unless the user names another", () => {
  const key = "service.beta.kubernetes.io/azure-load-balancer-health-probe-request-path";
  const annotationsWith = (service) =>
    operator()({}, { playout: { service } }).object("Service/tv-edge").metadata.annotations;
  expect(annotationsWith({ type: "LoadBalancer", annotations: { a: "b" } })).toEqual({ [key]: "/healthz", a: "b" });
  expect(annotationsWith({ type: "LoadBalancer", annotations: { [key]: "/readyz" } })).toEqual({ [key]: "/readyz" });
  expect(annotationsWith({ type: "NodePort" })).toBeUndefined();
});

test("the NetworkPolicy lets in the tunnel of Istio's ambient mode", () => {
  const { ingress } = operator({ operatorNamespace: "system" })().object("NetworkPolicy/tv-peers").spec;
  expect(ingress).toContainEqual({ ports: [{ port: 15008, protocol: "TCP" }] });
});

test("every pod keeps to Linux nodes, besides the labels that its user selects", () => {
  const podTemplate = { spec: { nodeSelector: { site: "cloud" } } };
  const spec = { edge: { nodeSelector: { site: "shop" } }, angels: { min: 1, podTemplate }, source: { podTemplate } };
  const { object } = operator()({}, spec);
  const selectorOf = (name) => (object(name).spec.template ?? object(name)).spec.nodeSelector;
  const linux = { "kubernetes.io/os": "linux" };
  expect(
    ["DaemonSet/tv-edge", "Deployment/tv-source", "Deployment/tv-store", "Pod/tv-angel-0"].map(selectorOf),
  ).toEqual([{ ...linux, site: "shop" }, { ...linux, site: "cloud" }, linux, { ...linux, site: "cloud" }]);
});

test("an edge is told whether only its node's edge, or any, serves its viewers until it is ready", () => {
  const scopesWith = (edge) =>
    podSpecs(operator()({}, { edge })).flatMap(({ spec }) =>
      spec.containers[0].env.filter(({ name }) => name === "HALOCAST_SHARES_VIEWERS").map(({ value }) => value),
    );
  expect([scopesWith({}), scopesWith({ replicas: 2 })]).toEqual([["node"], ["cluster"]]);
});
