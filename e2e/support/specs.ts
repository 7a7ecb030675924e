// Pieces of a StreamChannel's spec at and around each limit. Some are valid and some are not.
const SOURCE = { url: "sample:" };
const each = (values, specFor) => values.map(specFor);
const product = (...lists) => lists.reduce((all, list) => all.flatMap((start) => list.map((end) => start + end)), [""]);

const URLS = [
  ...["sample:", " SAMPLE:// ", "sample:two", "sample", "clip.ts", "", "srt://host:1", "udp", "udp:5000", "a\nb"],
  ...[
    "file:",
    "file://",
    "file:clip 100%.ts",
    "file:///a%20b.ts",
    "file:///100%.ts",
    "file://localhost/a",
    "file:\uFFFD",
  ],
  ...product(
    ["http://", "HTTPS://u:p@"],
    ["origin.example", "", "10.0.0.1", "10.0.0.256", "[::1]", "[zz]", "two words", "bücher.example"],
    ["", ":80/a?b=c d", ":65536", ":x"],
  ),
  ...product(
    ["udp://", "rtp://@"],
    ["", "0.0.0.0", "localhost", "239.1.1.1", "[ff02::1]", "256.1.1.1", "1.2.3", "encoder.example"],
    ["", ":0", ":5000", ":65536", ":1?localaddr=10.0.0.2&pkt_size=1316", ":1?localaddr=eth0"],
  ),
  ...product(
    ["srt://", "rtmp://u:p@", "RTSP://", "rtmps://", "rtsps://u:p@", "srts://"],
    ["", "0.0.0.0", "camera.example", "[::]", "-i", "two words"],
    ["", ":0", ":9000?streamid=#!::a", ":65536", "/live/key"],
  ),
  `http://a/${"x".repeat(4096)}`,
];
const RATES = [
  0,
  1,
  999,
  1000,
  -1,
  1.5,
  1e11,
  1e11 + 1,
  "0",
  "0.4",
  "999.6",
  "1k",
  "0.001M",
  "3",
  "3m",
  "3K",
  "3Mbps",
  "1.5Mi",
  "1e6",
  "1e3k",
  "1e999",
  "100G",
  "101G",
  "",
  "-1M",
  true,
];
const DURATIONS = [
  "100ms",
  "99.6ms",
  "0.1s",
  "1m",
  "1m1ms",
  "59s1000ms",
  "3",
  3,
  "3 s",
  "1d",
  "500us",
  "-3s",
  "",
  "9".repeat(31) + "h",
];
const container = (fields) => ({ edge: { podTemplate: { spec: { containers: fields } } } });
const site = (fields) => ({ sites: [{ zone: "leeds", networks: ["10.20.0.0/16"], ...fields }] });
const PORTALS = [
  {},
  ...each(["https://tv.example/", "https://tv.example/a", "tv.example"], (url) => ({ url })),
  ...each([0, 1, 16, 17], (replicas) => ({ replicas })),
  ...each(["", "<b>Town hall</b>", "x".repeat(201)], (title) => ({ title })),
  ...each(["2027-03-01T09:30:00Z", "2027-03-01T09:30:00+01:00", "2027-03-01"], (endsAt) => ({
    startsAt: "2027-03-01T09:00:00Z",
    endsAt,
  })),
  ...each(
    [
      ...["0.0.0.0/0", "10.20.3.4/16", "192.0.2.7", "10.0.0.0/33", "10.0.0/8", "010.0.0.1", "10.0.0.0/08", "leeds", ""],
      ...["::/0", "2001:DB8::/48", "::1", "::/129", "::ffff:10.0.0.1", "::ffff:a00:0/104", "fe80::1%eth0", "[::1]"],
    ],
    (network) => site({ networks: [network] }),
  ),
  ...each([{ networks: [] }, { zone: "" }, { zone: "two words" }, { zone: undefined }], site),
  ...each(
    product(["https://", "ftp://", "http://u:p@"], ["{ip}.example", "[::1]", "{zone}"], ["", ":8443/{name}/", "/?a"]),
    (url) => site({ url }),
  ),
  ...each([1000, 1001], (length) => ({
    sites: Array.from({ length }, (_, index) => ({
      zone: `shop-${index}`,
      networks: [`2001:db8:${index}::/48`],
      url: "https://{name}.tv.example.com",
    })),
  })),
  ...each([["10.244.0.0/16", "::1"], ["proxy"]], (trustedProxies) => ({ trustedProxies })),
  ...each(
    ["https://cdn.example/a.m3u8?b=[c]&d='", "https://u:p@cdn.example/a", "https://cdn.example/a b", "udp://a:1/"],
    (fallbackUrl) => ({ fallbackUrl }),
  ),
  ...each(["https://*.example.com:8443", "https://a/", "https://a; b", "https://a\n", "*"], (one) => ({
    embedders: [one],
  })),
  ...each([{ type: "LoadBalancer", port: 80 }, { externalTrafficPolicy: "Local" }], (service) => ({ service })),
  ...each([{}, { host: "tv.example", tls: {} }, { host: "TV.example" }, { host: "192.0.2.7" }], (ingress) => ({
    ingress,
  })),
  ...each(
    [{}, { parentRefs: [] }, { parentRefs: [{ name: "web", group: "", kind: "Service" }], hostnames: ["*.example"] }],
    (httpRoute) => ({ httpRoute }),
  ),
];

export const SPECS = [
  ...each(URLS, (url) => ({ source: { url } })),
  ...each(RATES, (upload) => ({ edge: { upload } })),
  ...each(["9k", "10k", "11.7M", "11.71M", "201M"], (bitrate) => ({ source: { url: "sample:", bitrate } })),
  ...each(DURATIONS, (latency) => ({ qos: { latency } })),
  ...each([0.999, 1, 100, 100.1, "99"], (continuity) => ({ qos: { continuity } })),
  ...each([{ min: 9 }, { min: 8 }, { max: 0 }, { min: 2, max: 1 }, { max: 1001 }, { upload: "9k" }], (angels) => ({
    angels,
  })),
  ...each([{ "a/b": "c" }, { "a b": "c" }, { a: "b c" }, { "": "" }, { "halocast.io/zone": "a" }], (nodeSelector) => ({
    edge: { nodeSelector },
  })),
  ...each([{ "halocast.io/role": "x" }, { "app.kubernetes.io/managed-by": "x" }, { team: "av" }], (labels) => ({
    store: { podTemplate: { metadata: { labels } } },
  })),
  ...each(
    [
      { nodePort: 30000 },
      { type: "NodePort", nodePort: 30000 },
      { type: "NodePort", loadBalancerClass: "a" },
      { externalTrafficPolicy: "Local" },
      { port: 0 },
    ],
    (service) => ({ playout: { service } }),
  ),
  ...each(
    [
      [{ name: "edge", stdin: true }],
      [{ name: "egde" }],
      [{ name: "log", image: "a" }],
      [{ name: "edge" }, { name: "edge" }],
      [{}],
    ],
    container,
  ),
  { overlay: { topology: "Ring" } },
  { overlay: { stripes: 65 } },
  { scaling: { period: "11m" } },
  ...each(
    [
      "2027-03-01T09:00:00Z",
      "2027-03-01T10:00:00.5+01:00",
      "2027-03-01T09:00:00",
      "2027-02-30T09:00:00Z",
      "2027-03-01",
      9,
    ],
    (start) => ({ scaling: { schedule: [{ start, edges: 5 }] } }),
  ),
  { scaling: { schedule: [{ start: "2027-03-01T09:00:00Z", edges: 5, lead: "25h" }] } },
  { scaling: { schedule: [{ edges: 5 }] } },
  { angels: { standby: -1 } },
  ...each(
    [
      {},
      { url: "s3://video" },
      { url: "https://a:b@s3.example/video" },
      { prefix: "../" },
      { prefix: "" },
      { retention: "1s" },
      { secretName: undefined },
      { shards: 64 },
      { shards: 65 },
    ],
    (fields) => ({ store: { bucket: { url: "https://s3.example/video", secretName: "keys", ...fields } } }),
  ),
  { playout: { targetDuration: "999ms" } },
  ...each(
    [
      { backup: { url: "srt://:9000", secretName: "spare" } },
      { backup: { url: "ftp://a" } },
      { backup: {} },
      { secretName: "$(HOME)" },
      { trustedHosts: ["cdn.example:8443"] },
      { trustedHosts: ["https://cdn.example"] },
      { renditions: { heights: [720], maxBandwidth: "3M", languages: ["pt-BR"] } },
      { renditions: { heights: [] } },
      { renditions: { languages: ["en,fr"] } },
      { programme: 0 },
    ],
    (fields) => ({ source: { ...SOURCE, ...fields } }),
  ),
  ...each(
    [
      "udp://239.1.1.1:5000?ttl=4&localaddr=10.0.0.2",
      "rtp://[ff05::1]:5004",
      "udp://box:1",
      "udp://239.1.1.1:5000?ttl=0",
    ],
    (url) => ({ playout: { push: [{ url }] } }),
  ),
  ...each(
    [
      ...each(["tv.example", "10.0.0.1", "2001:db8::1", "0.0.0.0", "::", "a:1", "[::1]", "a b", "-a", ""], (host) => ({
        host,
      })),
      ...each([0, 7400, 7401, 7433, 7434, 65_000, 65_001], (port) => ({ host: "cloud.example", port })),
      ...each(
        [
          {},
          { type: "NodePort" },
          { nodePort: 30_000 },
          { loadBalancerClass: "a" },
          { type: "ClusterIP", externalTrafficPolicy: "Local" },
        ],
        (service) => ({ host: "tv.example", port: 7401, service }),
      ),
      undefined,
    ],
    (registrar) => ({ outside: { registrar, cloud: { host: "cloud.example", service: { type: "NodePort" } } } }),
  ),
  ...each(
    [{}, { gateway: { replicas: 0 } }, { cloud: { host: "a", port: 443 } }, { cloud: { host: "a", port: 442 } }],
    (rest) => ({ outside: { registrar: { host: "a", port: 443 }, ...rest } }),
  ),
  ...each([7785, 7786], (port) => ({
    outside: { registrar: { host: "a", port }, cloud: { host: "a" } },
    helpers: { max: 1000 },
  })),
  ...each(["9s", "10s", "720h", "721h", "30d"], (certificateLifetime) => ({ security: { certificateLifetime } })),
  ...each([0, 2, 1_000_001], (authority) => ({ security: { authority } })),
  ...each(
    [[], ["t0123456789ab", "shop.7@t0123456789ab"], ["a", "a"], ["a b"], [""], [7], ["x".repeat(101)]],
    (revoked) => ({
      security: { revoked },
    }),
  ),
  ...each([1000, 1001], (length) => ({ security: { revoked: Array.from({ length }, (_, index) => `t${index}`) } })),
  ...each([true, "yes"], (signedUrls) => ({ playout: { signedUrls } })),
  ...each(PORTALS, (portal) => ({ portal })),
  { cost: { podPerHour: -1 } },
  { suspend: "yes" },
  { qos: { latancy: "3s" } },
  { edge: { podTemplate: { spec: { tolerasions: [] } } } },
];
