// Users' own Services, policies, Ingresses and bucket rules name what the operator makes, so those names stay.
import { describe, expect, test } from "vitest";
import { checkChannel } from "../../operator/api/check.ts";
import { injection, wantedChannel } from "../../operator/specs/injection.ts";
import { desiredStateOf, disruptionBudget } from "../../operator/specs/desired-state.ts";
import { SERVING_LABEL } from "../../operator/specs/names.ts";
import { keysOf } from "../../operator/controller/channel-keys.ts";
import { losses } from "./interfaces.ts";
import { releasedCheckout, RELEASES } from "./releases.ts";

const withBudget = (inputs) => ({
  ...desiredStateOf(inputs),
  disruptionBudget: disruptionBudget(inputs.channel, { maxUnavailable: 0 }),
});
const TODAY = { checkChannel, desiredStateOf: withBudget, keysOf, injection, wantedChannel };
const PLATFORM = { image: "halocast", operatorNamespace: "halocast" };
const ROOT = { secret: "ab".repeat(32), generation: 0 };
const SPECS = [
  { source: { url: "rtmp://0.0.0.0:1935/live/key" }, edge: { replicas: 2 }, playout: { signedUrls: true } },
  {
    source: { url: "srt://0.0.0.0:9000" },
    store: { bucket: { url: "https://s3.example.com/video", secretName: "keys" } },
    outside: { registrar: { host: "a.example.com" }, cloud: { host: "b.example.com" } },
  },
];

/** The same functions as `TODAY` has, from a release's build, which has other paths and names. */
async function operatorOf(folder) {
  const files = ["channel/check", "reconcile/objects", "reconcile/injection", "runtime/channel-keys"];
  const modules = await Promise.all(files.map((file) => import(`${folder}/dist/operator/${file}.js`)));
  const released = Object.assign({}, ...modules);
  const desiredStateOf = (inputs) => {
    const { standing, sourceGuard } = released.designOf(inputs);
    return { nonPodObjects: standing, disruptionBudget: sourceGuard };
  };
  return { ...released, desiredStateOf };
}

/** JSON leaves out what is undefined, which promises nothing. */
const defined = (value) => JSON.parse(JSON.stringify(value));

function containerFacts({ name, ports, env }) {
  return { name, ports, bucketPrefix: env.find((variable) => variable.name === "HALOCAST_BUCKET_PREFIX")?.value };
}

/**
 * What others can rely on in each object of a channel. A workload's selector must not even grow, since it is immutable.
 * A Service's may also ask for the label that every source starts with.
 */
async function objectsBy(operator, spec) {
  const metadata = { name: "tv", namespace: "live" };
  const { channel, problems } = operator.checkChannel({
    apiVersion: "halocast.io/v1alpha1",
    kind: "StreamChannel",
    metadata,
    spec,
  });
  expect(problems ?? []).toEqual([]);
  const desired = operator.desiredStateOf({ channel, platform: PLATFORM, keys: await operator.keysOf(ROOT, channel) });
  const factsOf = ({ kind, metadata: { name, labels }, spec: { selector, ports, template } = {} }) => [
    `${kind} ${name}`,
    {
      labels,
      ports,
      selector:
        selector &&
        JSON.stringify(
          Object.entries(selector.matchLabels ?? selector)
            .filter(([key]) => kind !== "Service" || key !== SERVING_LABEL)
            .sort(),
        ),
      podLabels: template?.metadata.labels,
      containers: template?.spec.containers.map(containerFacts),
    },
  ];
  return defined(Object.fromEntries([...desired.nonPodObjects, desired.disruptionBudget].map(factsOf)));
}

describe.for(RELEASES)("release $name", ({ commit }) => {
  test("has the names, labels, selectors, ports and bucket prefix of a channel's objects kept", async (context) => {
    const released = await operatorOf(await releasedCheckout(context, commit));
    const [before, now] = await Promise.all(
      [released, TODAY].map((operator) => Promise.all(SPECS.map((spec) => objectsBy(operator, spec)))),
    );
    expect(before[1]["Deployment tv-store"].containers[0].bucketPrefix).toBe("halocast/live/tv/");
    expect(before.flatMap((objects, index) => losses(objects, now[index]))).toEqual([]);
  });

  test("has its annotations give a pod the same sidecar today", async (context) => {
    const annotations = { inject: "tv", zone: "leeds", upload: "7M", "http-port": "7001", "grpc-port": "7002" };
    const pod = {
      metadata: {
        annotations: Object.fromEntries(Object.entries(annotations).map(([key, text]) => [`halocast.io/${key}`, text])),
      },
      spec: { containers: [{ name: "app" }] },
    };
    const [before, now] = [await operatorOf(await releasedCheckout(context, commit)), TODAY].map((operator) => {
      const target = { name: operator.wantedChannel(pod), namespace: "live" };
      const patch = operator.injection(pod, target, undefined, PLATFORM);
      const valueAt = (place) => patch.find(({ path }) => path === place)?.value;
      const [{ name, ports, env }] = valueAt("/spec/initContainers");
      const site = env.filter((variable) => /ZONE|UPLOAD/.test(variable.name));
      return { name, ports, site, labels: valueAt("/metadata/labels"), env: valueAt("/spec/containers/0/env") };
    });
    expect([before.labels["halocast.io/channel"], before.site.length]).toEqual(["tv", 2]);
    expect(losses(before, now)).toEqual([]);
  });
});
