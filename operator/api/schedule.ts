import { z } from "zod";
import { OUTSIDE_NATS, TESTED_NATS, type OutsideNat } from "../../common/model/reachability.ts";
import { rules } from "./cel.ts";
import { duration, time } from "./fields.ts";

/** The largest audience that a forecast takes. One source holds fewer, which `halocast plan` points out. */
const MAX_EXPECTED_EDGES = 100_000;

const TOO_MANY_SITES = "has more sites than the event has edges. Each site needs an edge.";

const count = (description: string): z.ZodDefault<z.ZodInt> =>
  z.int().min(0).max(MAX_EXPECTED_EDGES).default(0).describe(description);

const event = z
  .strictObject({
    start: time("When the edges will join, in RFC 3339."),
    edges: z.int().min(1).max(MAX_EXPECTED_EDGES).describe("The number of edges to expect."),
    sites: z
      .strictObject({
        public: count("The number of sites whose edges have public addresses."),
        cone: count("The number of sites behind a cone NAT."),
        symmetric: count("The number of sites behind a symmetric NAT, or one of an unknown kind."),
        routed: z
          .int()
          .min(0)
          .max(MAX_EXPECTED_EDGES)
          .describe("The number of sites that reach one another over one WAN or VPN, or over IPv6.")
          .optional(),
      })
      .optional()
      .describe(
        "For outside edges: the LANs that they are spread over evenly, by kind of NAT. Without it, every edge is taken to reach every other.",
      ),
    lead: duration("0s", "24h", "How long before the start the pods are rented.").default("5m"),
    hold: duration("0s", "24h", "How long after the start the pods are kept, needed or not.").default("15m"),
  })
  .superRefine(({ edges, sites }, context) => {
    if (siteCount(sites) > edges) context.addIssue({ code: "custom", path: ["sites"], message: TOO_MANY_SITES });
  })
  .meta(
    rules({
      rule: `!has(self.sites) || ${TESTED_NATS.map((nat) => `self.sites.${nat}`).join(" + ")} + (has(self.sites.routed) ? self.sites.routed : 0) <= self.edges`,
      message: TOO_MANY_SITES,
      fieldPath: ".sites",
    }),
  );

export const schedule = z
  .array(event)
  .max(64)
  .optional()
  .describe("Known events. The pods that `halocast plan` gives for each are running before it starts.");

/** How many sites there are behind each kind of NAT. A site is a LAN outside the cluster, such as an office. */
export type Sites = Readonly<Partial<Record<OutsideNat, number | undefined>>>;

export function siteCount(sites: Sites = {}): number {
  return OUTSIDE_NATS.reduce((sum, nat) => sum + (sites[nat] ?? 0), 0);
}
