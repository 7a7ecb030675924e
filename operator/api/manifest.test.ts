import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { parseManifest, parseResources } from "./manifest.ts";
import { formatProblem } from "./yaml-file.ts";

const HEAD = "apiVersion: halocast.io/v1alpha1\nkind: StreamChannel\nmetadata:\n  name: townhall\n";
const SMALLEST = `${HEAD}spec:\n  source:\n    url: udp://0.0.0.0:5000\n`;

const read = (contents) => parseManifest(Buffer.from(contents));
const specOf = (contents) => read(contents).documents.map(({ value }) => value.spec)[0];
const complaints = (contents) => read(contents).problems.map((problem) => formatProblem("channel.yaml", problem));
const outside = (registrar) => `  outside: { registrar: { ${registrar} }, cloud: { host: b } }`;

test("only the URL is required", () => {
  expect(specOf(SMALLEST)).toEqual({
    suspend: false,
    source: { url: "udp://0.0.0.0:5000", bitrate: "4M", upload: "12M", replicas: 1, eviction: "WhenIdle" },
    qos: { latency: "3s", continuity: 99.9 },
    overlay: { topology: "MultiTree" },
    edge: { upload: "3M", nodeSelector: {}, delivery: "Always" },
    angels: { min: 0, max: 8, standby: 0, upload: "20M" },
    helpers: { min: 0, max: 2, standby: 0, upload: "40M" },
    store: { upload: "40M" },
    playout: { lowLatency: true, signedUrls: false },
    security: { certificateLifetime: "24h", authority: 1 },
    scaling: { policy: "Adaptive", period: "5s" },
    cost: { podPerHour: 0.05, egressPerGB: 0.09, per10kRequests: 0.004, per10kWrites: 0.05 },
  });
});

test.each([
  ["  qos:\n    latency: 3", 'channel.yaml:9  spec.qos.latency: "3" has no unit. Write 3s or 3000ms.'],
  [
    "  qos: { latency: 5m }",
    'channel.yaml:8  spec.qos.latency: "5m" is out of range. Write a duration from 100ms to 60s.',
  ],
  ["  qos:\n    latancy: 3s", "channel.yaml:9  spec.qos.latancy: is not a field. Did you mean latency?"],
  ["  edges: { replicas: 2 }", "channel.yaml:8  spec.edges: is not a field. Did you mean edge?"],
  [
    "  store: { size: 1 }",
    "channel.yaml:8  spec.store.size: is not a field. Remove it, or use one of upload, bucket, podTemplate.",
  ],
  ["  qos: 3s", "channel.yaml:8  spec.qos: must be a mapping. Indent its fields under it: latency, continuity."],
  ["  qos: { continuity: 101 }", 'channel.yaml:8  spec.qos.continuity: "101" is too large. Write 100 or less.'],
  ["  qos: { continuity: 99.9% }", expect.stringContaining('"99.9%" must be a number. Write 99.9, without')],
  ["  edge: { upload: 3Mbps }", 'channel.yaml:8  spec.edge.upload: "3Mbps" is not a rate in bit/s. Write it like 3M.'],
  ["  qos: { continuity: 0.999 }", expect.stringContaining("is a percentage from 1 to 100. Write it like 99.9.")],
  ["  store: { upload: sample: }", expect.stringContaining('in quotes, as in "sample:"')],
  ["  edge: { upload: 3m }", expect.stringContaining("Write it like 3M.")],
  ["  edge: { upload: 3 }", expect.stringContaining("is only 3 bit/s. Add a unit, as in 3M or 3k.")],
  ["  edge: { replicas: 1.5 }", expect.stringContaining("must be a whole number")],
  ["  edge: { nodeSelector: { site: true } }", expect.stringContaining("site: true must be text. Put it in quotes.")],
  [
    "  overlay: { topology: Ring }",
    'channel.yaml:8  spec.overlay.topology: "Ring" is not supported. Write MultiTree, Hypercube, MarketTree, Mesh or Alliance.',
  ],
  [
    "  angels:\n    max: 1\n    min: 2",
    "channel.yaml:10  spec.angels.min: 2 is more than max, which is 1. Lower min or raise max.",
  ],
  [
    "    bitrate: 20M",
    expect.stringMatching(/^channel.yaml:6 {2}spec.source.upload: "12M", the default, cannot carry .* Write 60M/),
  ],
  ["    upload: sample:", expect.stringMatching(/^channel.yaml:8 {2}not valid YAML: .* in quotes/)],
  ["  source: {}", expect.stringMatching(/^channel.yaml:8 {2}not valid YAML: .* Remove one of the two/)],
  [
    "  qos:\u00a0{}\n  edge: {}",
    "channel.yaml:8  not valid YAML: it has a non-breaking space. Retype the spaces here.",
  ],
  [
    "  edge:\n    podTemplate:\n      spec:\n        containers:\n          - name: edge\n          - name: egde",
    expect.stringMatching(/^channel.yaml:13 {2}spec.edge.podTemplate.spec.containers.1.name: .* Name it edge/),
  ],
  ["  outside: { cloud: { host: a } }", expect.stringContaining("spec.outside.registrar: is missing. Add it")],
  [outside("hosts: a, host: a"), expect.stringContaining("registrar.hosts: is not a field. Did you mean host?")],
  [
    outside("host: 'a:7400'"),
    expect.stringContaining("registrar.host: must be a name or an IP address, without a port"),
  ],
  [outside("host: 'https://a'"), expect.stringContaining("registrar.host: must be a name or an IP address")],
  [outside(`host: '${"1:".repeat(30)}1'`), expect.stringContaining("registrar.host: must be a name or an IP address")],
  [outside("host: 0.0.0.0"), expect.stringContaining("registrar.host: is an address to listen at. Write the one")],
  [outside("host: b, port: 7402"), expect.stringContaining("registrar.port: is among the ports of the store")],
  [outside("host: b, port: 7433"), expect.stringContaining("registrar.port: is among the ports of the store")],
  [outside("host: a, service: { nodePort: 1 }"), expect.stringContaining("service.nodePort: is not a field")],
  [
    outside("host: a, service: { type: NodePort, loadBalancerClass: a }"),
    expect.stringContaining("loadBalancerClass: needs the type LoadBalancer"),
  ],
  ["  security: { certificateLifetime: 9s }", expect.stringContaining("Write a duration from 10s to 720h.")],
  ["  security: { authority: 0 }", expect.stringContaining("is too small. Write 1 or more.")],
  ["  security: { revoked: t0123 }", expect.stringContaining("must be a list")],
  ["  security: { revoked: [a b] }", expect.stringContaining("revoked.0: must be an id that halocast token printed")],
  ["  security: { revoked: [a, b, a] }", expect.stringContaining("revoked.2: is listed twice. Remove one.")],
  ["  store: { podTemplate: { spec: { toleratons: [] } } }", expect.stringContaining("Did you mean tolerations?")],
  ["  store: { podTemplate: { spec: { volumes: {} } } }", expect.stringContaining("must be a list")],
  [
    "  store: { podTemplate: { metadata: { labels: { halocast.io/role: a } } } }",
    expect.stringContaining("is the operator's own"),
  ],
  [
    "  playout: { service: { nodePort: 30080 } }",
    expect.stringContaining("nodePort: needs the type NodePort or LoadBalancer."),
  ],
  ["  playout: { service: { typ: NodePort } }", expect.stringContaining("Did you mean type?")],
  [
    "  scaling: { schedule: [{ start: 2027-03-01T09:00:00Z, edges: 4, sites: { cone: 2, symmetric: 3 } }] }",
    expect.stringContaining("schedule.0.sites: has more sites than the event has edges"),
  ],
  ["  suspend: yes", expect.stringContaining("must be true or false")],
  ["\tqos: {}", expect.stringMatching(/^channel.yaml:8 {2}not valid YAML: .* Indent with spaces/)],
])("%j is refused with its line, field and remedy", (added, message) => {
  expect(complaints(`${SMALLEST}${added}\n`)).toEqual([message]);
});

test.each([
  ["ftp://user:secret@host:1", "has the scheme ftp:, which is not supported. Begin it with udp://"],
  ["srt://host?passphrase=secret", "has no port"],
  ["rtmp://-i/live/secret", "has no host"],
  ["clip.ts", "has no scheme"],
  ["udp://0.0.0.0", "has no port"],
  ["udp://encoder.example:5000", "must give an IP address"],
  ["http://user:secret@", "is not a valid URL"],
  ["", "is missing"],
])("the URL %j is refused without being repeated", (url, cause) => {
  const [message] = complaints(SMALLEST.replace("udp://0.0.0.0:5000", url));
  expect(message).toContain(`channel.yaml:7  spec.source.url: ${cause}`);
  expect(message).not.toContain("secret");
});

test("the registrar may share the cloud's host beside its ports, or its ports on another host", () => {
  const ports = (registrar) => Object.values(specOf(SMALLEST + outside(registrar)).outside).map(({ port }) => port);
  expect(["host: b", "host: b, port: 7434", "host: '2001:db8::1', port: 7401"].map(ports)).toEqual([
    [7400, 7401],
    [7434, 7401],
    [7401, 7401],
  ]);
});

test("all problems are listed at once, in the order of the file", () => {
  const wrong = `${SMALLEST.replace("townhall", "Town_Hall")}  cost: { podPerHour: -1 }\n  qos: { latency: soon }\n`;
  expect(read(wrong).problems.map(({ line, field }) => `${line} ${field}`)).toEqual([
    "4 metadata.name",
    "8 spec.cost.podPerHour",
    "9 spec.qos.latency",
  ]);
});

test.each([
  ["a byte-order mark", `\uFEFF${SMALLEST}`],
  ["CRLF", SMALLEST.replaceAll("\n", "\r\n")],
  ["CR", SMALLEST.replaceAll("\n", "\r")],
  ["UTF-16", Buffer.from(`\uFEFF${SMALLEST}`, "utf16le")],
  ["big-endian UTF-16 without a mark", Buffer.from(SMALLEST, "utf16le").swap16()],
  ["UTF-32", Buffer.from(Uint32Array.from(`\uFEFF${SMALLEST}`, (letter) => letter.codePointAt(0)).buffer)],
  ["a Latin-1 comment", Buffer.from(`# Zürich\n${SMALLEST}`, "latin1")],
  ["JSON", JSON.stringify(parse(SMALLEST), undefined, "\t")],
  ["empty fields", `${SMALLEST}  qos:\n  edge: { replicas: null }\n`],
  ["other documents", `---\nkind: Namespace\napiVersion: v1\n---\n${SMALLEST}---\n`],
  ["what kubectl adds", `${SMALLEST.replace("  name:", "  labels: { a: b }\n  name:")}status: { edges: 3 }\n`],
])("a file with %s reads the same", (_name, contents) => {
  expect(specOf(contents)).toEqual(specOf(SMALLEST));
});

test.each([
  ["nothing", "# empty\n", /the file is empty/],
  ["a list", "- 1\n", /the document must be a mapping/],
  ["too much", `${SMALLEST}#${" ".repeat(300_000)}`, /larger than 256 KiB/],
  ["deep nesting", `${SMALLEST}  qos: ${"[".repeat(100_000)}`, /:8 .*nested more than 64 deep/],
  [
    "an alias bomb",
    `a: &a [1,1,1,1,1,1]\nb: &b [*a,*a,*a,*a,*a,*a]\nc: &c [*b,*b,*b,*b,*b,*b]\nd: [*c,*c,*c,*c,*c]`,
    /aliases/,
  ],
  ["a cycle", `${SMALLEST}  qos: &q { latency: *q }`, /:8 .*the alias \*q is within its own anchor/],
  ["an alias without an anchor", `${SMALLEST}  qos: *q`, /:8 .*the alias \*q has no anchor before it/],
  ["a repeated key in another kind", `${SMALLEST}---\nkind: Namespace\n${SMALLEST}`, /:11 .*Remove one of the two/],
  ["an unrendered template", SMALLEST.replace("townhall", "{{ .Values.name }}"), /:4 .*name: .* must be text/],
  ["control codes", `${SMALLEST}  "\\e[2J": 1`, /spec\."\\u001b\[2J": is not a field/],
])("a file of %s is refused", (_name, contents, message) => {
  expect(complaints(contents)).toEqual([expect.stringMatching(message)]);
});

test.each(readdirSync("examples").filter((name) => name.endsWith(".yaml")))("the example %s is valid", (name) => {
  expect(parseResources(readFileSync(`examples/${name}`))).toMatchObject({
    documents: expect.arrayContaining([expect.anything()]),
    problems: [],
  });
});
