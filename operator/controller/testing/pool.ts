import { distributionSchema } from "../../api/distribution.ts";
import { poolSchema } from "../../api/pool.ts";

export function poolWith(spec = {}) {
  const metadata = { name: "shops", namespace: "live", uid: "uid-pool", generation: 2 };
  return poolSchema.parse({ apiVersion: "halocast.io/v1alpha1", kind: "EdgePool", metadata, spec });
}

export const member = (name, channel) => ({
  name,
  uid: `uid-${name}`,
  registrar: `${name}-source.live.svc:7400`,
  channel,
});

export function distributionWith(spec = {}) {
  return distributionSchema.parse({
    apiVersion: "halocast.io/v1alpha1",
    kind: "FileDistribution",
    metadata: { name: "films", namespace: "live", uid: "uid-films" },
    spec: { pool: "shops", files: [{ url: "https://cdn.example/film.mp4" }], ...spec },
  });
}
