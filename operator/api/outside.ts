import { z } from "zod";
import { MAX_OUTSIDE_PORTS } from "../../common/model/channel-limits.ts";
import { joinAddress } from "../../common/base/host-port.ts";
import { MAX_LISTED_NETWORKS } from "../../common/model/routed-network.ts";
import { matches, rules, type Rule } from "./cel.ts";
import { podOverrides } from "./pod-overrides.ts";
import { network } from "./portal-sites.ts";
import { outsideService, type OutsideServiceSettings } from "./service-settings.ts";

const HOST = /^(?:[A-Za-z0-9](?:[-.A-Za-z0-9]*[A-Za-z0-9])?|(?:[0-9A-Fa-f]{0,4}:){2,7}[0-9A-Fa-f]{0,4})$/;
const UNSPECIFIED = /^[0.:]+$/;
const NOT_DIALLED = "is an address to listen at. Write the one that outside edges dial, like tv.example.com.";
/** The highest port of an endpoint. It leaves room for the ports of the angels and helpers. */
const HIGHEST_PORT = 65_000;
const USUAL_GATEWAYS = 2;
const MAX_GATEWAYS = 50;

/** An address at which outside edges reach the channel, and the Service behind it. */
export interface OutsideEndpoint {
  host: string;
  port: number;
  service?: OutsideServiceSettings | undefined;
}

function endpoint(service: string, usualPort: number, whose: string): z.ZodType<OutsideEndpoint> {
  return z.strictObject({
    host: z
      .string()
      .max(253)
      .regex(HOST, "must be a name or an IP address, without a port. Write it like tv.example.com.")
      .refine((host) => !UNSPECIFIED.test(host), NOT_DIALLED)
      .meta(rules({ rule: `!${matches("self", UNSPECIFIED)}`, message: NOT_DIALLED }))
      .describe(`The name or IP address that leads from outside to the Service ${service}.`),
    port: z
      .int()
      .min(1)
      .max(HIGHEST_PORT)
      .default(usualPort)
      .describe(`${whose} With the type NodePort, it is the node port too.`),
    service: outsideService,
  });
}

const gateway = z.strictObject({
  replicas: z
    .int()
    .min(1)
    .max(MAX_GATEWAYS)
    .optional()
    .describe(`The gateway's pods. By default ${USUAL_GATEWAYS}, so that one can be lost. halocast run starts one.`),
  podTemplate: podOverrides("gateway"),
});

export const outside = z
  .strictObject({
    registrar: endpoint(
      "NAME-gateway, or with two addresses to NAME-registrar",
      7400,
      "The port that outside edges dial, which may be 443.",
    ).describe("Where outside edges join. Through a gateway, they reach every cloud pod there."),
    cloud: endpoint("NAME-cloud", 7401, "The store's outside port. Angels and helpers have the ports after it.")
      .optional()
      .describe(
        "A second address, at which edges reach the store, the angels and the helpers with no gateway. A pool ignores it.",
      ),
    gateway: gateway.optional().describe("The pods that pass connections on from the one address to the cloud pods."),
    networks: z
      .array(network())
      .max(MAX_LISTED_NETWORKS)
      .optional()
      .describe(
        "The addresses of the sites' WAN, VPN or IPv6, like 10.0.0.0/8 or 2001:db8::/32. Edges that NATs keep apart try one another at their addresses in these ranges.",
      ),
  })
  .optional()
  .describe("If given, machines outside the cluster may join as edges, by invitation.");

export type Outside = NonNullable<z.output<typeof outside>>;

export function addressOf({ host, port }: OutsideEndpoint): string {
  return joinAddress(host, port);
}

/** A lone channel's second address, if it has one. It then has no gateway. */
export function secondAddressOf({ registrar, cloud }: Outside): OutsideEndpoint | undefined {
  return cloud && addressOf(cloud) !== addressOf(registrar) ? cloud : undefined;
}

/** The `outside` of a channel that has a gateway of its own. */
export function ownGatewayOf({ outside: given }: { outside?: Outside | undefined }): Outside | undefined {
  return given && !secondAddressOf(given) ? given : undefined;
}

export function gatewayReplicasOf({ gateway: given }: Outside): number {
  return given?.replicas ?? USUAL_GATEWAYS;
}

/** How many pods of a kind have an outside port: twice `max`, since a pod that is being replaced keeps its number. */
export function outsidePortCount({ max }: { max: number }): number {
  return Math.min(MAX_OUTSIDE_PORTS, 2 * max);
}

interface Exposure {
  readonly outside?: Outside | undefined;
  readonly angels: { max: number };
  readonly helpers: { max: number };
}

/** Whether the registrar and a cloud pod would share an address. Angels and helpers alternate after the store. */
export function hasPortClash({ outside: endpoints, angels, helpers }: Exposure): boolean {
  const cloud = endpoints && secondAddressOf(endpoints);
  if (!cloud) return false;
  const { registrar } = endpoints;
  const arePortsShared =
    registrar.host === cloud.host || [registrar, cloud].every(({ service }) => service?.type === "NodePort");
  const offset = registrar.port - cloud.port;
  return arePortsShared && offset >= 0 && offset <= 2 * Math.max(outsidePortCount(angels), outsidePortCount(helpers));
}

const [REGISTRAR, CLOUD] = ["self.outside.registrar", "self.outside.cloud"];
const OFFSET = `${REGISTRAR}.port - ${CLOUD}.port`;
const isNodePort = (field: string): string => `has(${field}.service) && ${field}.service.type == 'NodePort'`;

/** `hasPortClash` as a rule for the API server. It goes on the whole spec. */
export const NO_PORT_CLASH: Rule = {
  rule:
    `!has(self.outside) || !has(${CLOUD}) || ${REGISTRAR}.host == ${CLOUD}.host && ${OFFSET} == 0 || ` +
    `!(${REGISTRAR}.host == ${CLOUD}.host || ${isNodePort(REGISTRAR)} && ${isNodePort(CLOUD)}) || ` +
    `${OFFSET} < 0 || ${OFFSET} > ${2 * MAX_OUTSIDE_PORTS} || ${OFFSET} > 4 * self.angels.max && ${OFFSET} > 4 * self.helpers.max`,
  message: "is among the ports of the store, the angels and the helpers. Write one below outside.cloud.port.",
  fieldPath: ".outside.registrar.port",
};
