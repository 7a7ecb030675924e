import { expect, test } from "vitest";
import { specSchema } from "../api/schema.ts";
import { operator } from "../controller/testing/operator.ts";
import { forecastInputsOf } from "../forecast/inputs.ts";

const registrar = { host: "tv.example", port: 443 };
const pass = (spec) => operator({ operatorNamespace: "halocast" })({}, spec);
const hasKey = ({ spec }) => spec.template.spec.containers[0].env.some(({ name }) => name === "HALOCAST_GATEWAY_KEY");

test.for([
  ["no second address", { registrar }],
  ["the same address twice", { registrar, cloud: registrar }],
])("with %s, one load balancer with one port leads to a gateway", ([, outside]) => {
  const { objects, names, object } = pass({ outside });
  expect(names.filter((name) => !pass({}).names.includes(name)).sort()).toEqual([
    "Deployment/tv-gateway",
    "NetworkPolicy/tv-outside",
    "PodDisruptionBudget/tv-gateway",
    "Secret/tv-gateway",
    "Service/tv-gateway",
  ]);
  const gateway = object("Deployment/tv-gateway").spec;
  expect(objects.filter(({ spec }) => spec?.type === "LoadBalancer").map(({ spec }) => spec)).toMatchObject([
    {
      ports: [{ port: 443, targetPort: "grpc" }],
      selector: gateway.selector.matchLabels,
      externalTrafficPolicy: "Local",
      publishNotReadyAddresses: false,
    },
  ]);
  expect(object("NetworkPolicy/tv-outside").spec.podSelector).toEqual(gateway.selector);
  expect([gateway.replicas, gateway.strategy.rollingUpdate.maxUnavailable]).toEqual([2, 0]);
  expect(JSON.parse(object("ConfigMap/tv-source").data.settings).outsideAddresses).toEqual({
    source: "tv.example:443",
    gateway: "tv.example:443",
  });
});

test("only cloud pods get the gateway's key, and a gateway gets no other secret", () => {
  const { objects, object } = pass({ outside: { registrar }, portal: {} });
  const holders = objects.filter((one) => one.spec?.template && hasKey(one)).map(({ metadata }) => metadata.name);
  expect(holders).toEqual(["tv-source", "tv-store", "tv-gateway"]);
  const { containers, terminationGracePeriodSeconds } = object("Deployment/tv-gateway").spec.template.spec;
  const [{ env, lifecycle }] = containers;
  expect(env.flatMap(({ valueFrom }) => valueFrom?.secretKeyRef?.name ?? [])).toEqual(["tv-gateway"]);
  // A drain takes up to 15 s.
  expect(lifecycle.preStop.sleep.seconds + 15).toBeLessThan(terminationGracePeriodSeconds);
});

test("a channel with two addresses has nothing of a gateway", () => {
  const { objects, names } = pass({ outside: { registrar, cloud: { host: "cloud.example" } } });
  expect(names).toEqual(expect.arrayContaining(["Service/tv-registrar", "Service/tv-cloud"]));
  expect(JSON.stringify(objects)).not.toMatch(/gateway/i);
});

test("a plan pays for the gateway's pods", () => {
  const gateways = (outside) =>
    forecastInputsOf(specSchema.parse({ source: { url: "sample:" }, outside }), { edges: 10 }).gateways;
  const shapes = [{ registrar }, { registrar, gateway: { replicas: 3 } }, { registrar, cloud: { host: "b" } }];
  expect(shapes.map(gateways)).toEqual([2, 3, 0]);
});
