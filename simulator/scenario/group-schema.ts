import { z } from "zod";
import { duration, rate } from "../../operator/api/fields.ts";
import { cpu, label, LONGEST, MAX_EDGES, moment } from "./fields.ts";
import { AUTO } from "../../common/model/upload.ts";

export const group = z
  .strictObject({
    name: label
      .optional()
      .describe(
        "The group's name in faults and the report. By default its place in the list, from 1. Groups with one name are measured together.",
      ),
    count: z.int().min(1).max(MAX_EDGES).describe("The number of edges in the group."),
    upload: rate(
      "0",
      "100G",
      "The upload that each edge declares. By default the channel's edge.upload.",
      AUTO,
    ).optional(),
    uploadUpTo: rate("0", "100G", "If given, each edge's upload is random, from upload to this.").optional(),
    link: rate("1k", "100G", "What each edge's uplink really carries. By default what the edge declares.").optional(),
    cpu: cpu("Each edge's CPU limit, as in 100m. By default its work takes no time.").optional(),
    freeRiders: z.boolean().default(false).describe("The edges declare their upload, but never send a block."),
    access: duration("0s", "1s", "The mean delay of the edges' last mile, instead of network.access.").optional(),
    zones: z.array(label).min(1).max(1000).optional().describe("The zones, to which the edges are assigned in turn."),
    nat: z
      .enum(["Public", "Cone", "Symmetric"])
      .optional()
      .describe("Makes them outside edges behind this kind of NAT. The edges of a zone share a NAT and a LAN."),
    wan: label
      .optional()
      .describe(
        "With nat: the WAN or VPN that routes the sites' private addresses. Groups that name the same one share it.",
      ),
    ipv6: z
      .enum(["Open", "Firewalled"])
      .optional()
      .describe("With nat: the sites have IPv6. A firewall refuses inbound connections, but lets a punch through."),
    confined: z
      .boolean()
      .optional()
      .describe("With nat: Symmetric: the sites' firewalls let them dial the cloud, but no public edge."),
    portMapping: z
      .boolean()
      .optional()
      .describe("With nat: each edge's router maps a port to it, as --port-mapping asks."),
    joinAt: moment("When the first edge joins.").default("0s"),
    joinOver: moment("The edges join at random times within this span.").default("1s"),
    stay: duration(
      "1s",
      LONGEST,
      "If given, each edge leaves after a random (exponential) time with this mean.",
    ).optional(),
    exit: z
      .enum(["Crash", "Leave"])
      .default("Crash")
      .describe("How edges leave: Crash is like SIGKILL, and Leave like SIGTERM."),
    away: moment("If given, a new edge replaces each that leaves, after a random time with this mean.").optional(),
    churnUntil: moment("No edge leaves after this time.").optional(),
    watch: z
      .strictObject({
        from: moment("No edge has a viewer before this time.").default("0s"),
        until: moment("No edge has a viewer from this time on. With 0s, none ever has.").optional(),
        on: duration("1s", LONGEST, "If given, a viewer stops after a random time with this mean.").optional(),
        off: duration("1s", LONGEST, "If given, another viewer comes after a random time with this mean.").optional(),
      })
      .optional()
      .describe(
        "When the edges have viewers, which matters if edge.delivery is OnDemand. By default they always have.",
      ),
  })
  .superRefine((fields, context) => {
    for (const field of ["wan", "ipv6", "portMapping"] as const)
      if (fields[field] && !fields.nat)
        context.addIssue({ code: "custom", path: [field], message: "is for outside edges. Give the group a nat too." });
    if (fields.confined && (fields.nat !== "Symmetric" || fields.portMapping))
      context.addIssue({ code: "custom", path: ["confined"], message: "needs nat: Symmetric, and no portMapping." });
  })
  .describe("Edges that are alike.");
