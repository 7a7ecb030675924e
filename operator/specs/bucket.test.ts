import { expect, test } from "vitest";
import { operator } from "../controller/testing/operator.ts";

const URL = "https://s3.example/video";

function podOf(store) {
  const { objects, object } = operator()({}, { store });
  const { spec } = object("Deployment/tv-store").spec.template;
  const env = Object.fromEntries(spec.containers[0].env.map(({ name, value }) => [name, value]));
  return { objects, spec, env };
}

test("the store alone mounts the bucket's Secret, at the folder that it is told to read", () => {
  const { objects, spec, env } = podOf({ bucket: { url: URL, secretName: "video-keys", shards: 8 } });
  const [{ name, secret }] = spec.volumes;
  expect([secret.secretName, env.HALOCAST_BUCKET_SHARDS]).toEqual(["video-keys", "8"]);
  expect(spec.containers[0].volumeMounts).toEqual([
    { name, mountPath: env.HALOCAST_BUCKET_SECRET_FOLDER, readOnly: true },
  ]);
  expect(objects.filter((one) => JSON.stringify(one).includes("video-keys"))).toHaveLength(1);
});

test("a store with a service account has no keys that would hide its role, and no token for the API server", () => {
  const { spec, env } = podOf({ bucket: { url: URL }, podTemplate: { spec: { serviceAccountName: "video" } } });
  expect(spec).toMatchObject({ serviceAccountName: "video", automountServiceAccountToken: false });
  expect([spec.volumes, env.HALOCAST_BUCKET_URL]).toEqual([undefined, URL]);
  expect(Object.keys(env).filter((name) => /AWS|SECRET/.test(name))).toEqual([]);
});
