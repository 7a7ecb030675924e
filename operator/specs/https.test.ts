import { expect, test } from "vitest";
import { channelWith, operator } from "../controller/testing/operator.ts";

const TLS = { secretName: "tv-tls" };
const pass = (spec) => operator({ operatorNamespace: "halocast" })({}, { portal: {}, ...spec });

test("a certificate changes only what serves players, and no other pod can read its key", () => {
  const [without, added] = [pass({}), pass({ playout: { tls: TLS } })];
  const differs = (name) => JSON.stringify(without.object(name)) !== JSON.stringify(added.object(name));
  expect(added.names.filter(differs).sort()).toEqual([
    "DaemonSet/tv-edge",
    "Deployment/tv-portal",
    "NetworkPolicy/tv-peers",
    "Service/tv-edge",
    "Service/tv-portal",
  ]);
  expect(added.object("NetworkPolicy/tv-peers").spec.ingress[1].ports).toContainEqual({ port: 8443, protocol: "TCP" });
});

test.for(["DaemonSet/tv-edge", "Deployment/tv-portal"])("%s starts without the Secret, and mounts two keys", (name) => {
  const { volumes, containers } = pass({ playout: { tls: TLS } }).object(name).spec.template.spec;
  const [{ env, ports, volumeMounts }] = containers;
  const [{ secret }] = volumes;
  expect([secret.secretName, secret.optional, volumeMounts[0].subPath]).toEqual(["tv-tls", true, undefined]);
  expect(env.filter(({ name }) => name.startsWith("HALOCAST_TLS_")).map(({ value }) => value)).toEqual(
    secret.items.map(({ path }) => `${volumeMounts[0].mountPath}/${path}`),
  );
  expect(ports).toContainEqual({ name: "https", containerPort: 8443, protocol: "TCP" });
});

test("each Service has its own choice of ports, which must differ", () => {
  const service = { type: "NodePort", port: 80, httpsPort: 443, httpsNodePort: 30443 };
  const { object } = pass({ playout: { tls: TLS, service } });
  const portsOf = (name) =>
    object(name).spec.ports.map(({ targetPort, port, nodePort }) => [targetPort, port, nodePort].join());
  expect([portsOf("Service/tv-edge"), portsOf("Service/tv-portal")]).toEqual([
    ["http,80,", "https,443,30443"],
    ["http,8080,", "https,8443,"],
  ]);
  const specs = [
    { playout: { service: { port: 8443 } } },
    { playout: { tls: TLS, service: { port: 8443 } } },
    { playout: { tls: TLS }, portal: { service: { httpsPort: 8080 } } },
  ];
  expect(specs.map((spec) => channelWith(spec) !== undefined)).toEqual([true, false, false]);
});
