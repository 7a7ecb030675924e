import { expect, test } from "vitest";
import { checkChannel } from "../api/check.ts";
import { channelWith, operator, reportWith } from "../controller/testing/operator.ts";
import { injection } from "./injection.ts";
import { settingsOf } from "./settings.ts";

function podsOf(spec) {
  const { objects } = operator()({}, { portal: {}, ...spec });
  const pods = objects.flatMap(({ spec }) => (spec?.template ? [spec.template.spec] : []));
  return Object.fromEntries(
    pods.map(({ containers: [{ name, env, volumeMounts, resources }], volumes }) => {
      const variables = Object.fromEntries(env.map(({ name, value }) => [name, value]));
      const storage = resources.requests["ephemeral-storage"];
      return [name, { volumes, volumeMounts, storage, size: variables.HALOCAST_REWIND_SIZE, variables }];
    }),
  );
}

test("edges, portals and the store get a volume a little larger than what they may keep in it", () => {
  const playout = { rewind: "2h", rewindSize: { edge: "1Gi" } };
  const { edge, portal, store, source } = podsOf({ playout });
  // Two hours and a minute of 2 Mbit/s are 1,731 MiB.
  expect([edge.size, portal.size, store.size, source.size]).toEqual(["1Gi", "2624Mi", "4352Mi", undefined]);
  expect([edge.volumes, edge.storage]).toEqual([
    [{ name: "halocast-rewind", emptyDir: { sizeLimit: "1092Mi" } }],
    "1092Mi",
  ]);
  expect(store.volumeMounts).toEqual([{ name: "halocast-rewind", mountPath: store.variables.HALOCAST_REWIND_FOLDER }]);
  expect(settingsOf(channelWith({ playout }).spec).rewindMs).toBe(7_200_000);
});

test("a channel without a rewind has no volume", () => {
  for (const { volumes, size, storage } of Object.values(podsOf({})))
    expect(volumes ?? size ?? storage).toBeUndefined();
});

test("a user's volume of that name takes the place of the emptyDir", () => {
  const volumes = [{ name: "halocast-rewind", persistentVolumeClaim: { claimName: "archive" } }];
  const { store } = podsOf({ playout: { rewind: "1h" }, store: { podTemplate: { spec: { volumes } } } });
  expect([store.volumes, store.volumeMounts.length, store.storage]).toEqual([volumes, 1, undefined]);
});

test("an injected edge gets the volume too", () => {
  const pod = { metadata: {}, spec: { containers: [{ name: "app" }], volumes: [{ name: "own" }] } };
  const patch = injection(pod, { name: "tv", namespace: "live" }, channelWith({ playout: { rewind: "1h" } }), {});
  const at = (path) => patch.find((one) => one.path === path).value;
  expect(at("/spec/volumes/-").name).toBe(at("/spec/initContainers")[0].volumeMounts[0].name);
});

test.for([
  [{ rewind: "7h" }, "from 10s to 6h"],
  [{ rewind: 120 }, "has no unit"],
  [{ rewindSize: { edge: "5" } }, "like 512Mi or 20Gi"],
  [{ rewindSize: { edge: 5 } }, "like 512Mi or 20Gi"],
  [{ rewindSize: { store: "2000Gi" } }, "from 1Mi to 1024Gi"],
])("%j is refused with advice", ([playout, advice]) => {
  const manifest = { apiVersion: "halocast.io/v1alpha1", kind: "StreamChannel", metadata: { name: "tv" } };
  expect(JSON.stringify(checkChannel({ ...manifest, spec: { source: { url: "sample:" }, playout } }))).toContain(
    advice,
  );
});

test("a problem with rewinding is a condition while it lasts", () => {
  const pass = operator();
  const failing = pass({ report: reportWith({ rewindProblem: "The disk is full." }) });
  expect([failing.condition("RewindDegraded").message, pass().condition("RewindDegraded")]).toEqual([
    "The disk is full.",
    undefined,
  ]);
});
