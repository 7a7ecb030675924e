import { z } from "zod";
import { duration, rate } from "../../operator/api/fields.ts";
import { cpu, label, LONGEST, MAX_EDGES, moment } from "./fields.ts";

export const group = z
  .strictObject({
    name: label
      .optional()
      .describe(
        "For faults and the report. By default its place in the list, from 1. Groups of one name are judged as one.",
      ),
    count: z.int().min(1).max(MAX_EDGES).describe("The edges in the group."),
    upload: rate("0", "100G", "What each declares. By default the channel's edge.upload.").optional(),
    uploadUpTo: rate("0", "100G", "If given, each declares a figure drawn evenly from upload to this.").optional(),
    link: rate("1k", "100G", "What each one's uplink really carries. By default just what it declares.").optional(),
    cpu: cpu("Each one's CPU limit, as in 100m. By default its work takes no time.").optional(),
    freeRiders: z.boolean().default(false).describe("They declare their upload, and never send a block."),
    access: duration("0s", "1s", "The mean delay of their last mile, in place of the network's.").optional(),
    zones: z.array(label).min(1).max(1000).optional().describe("The edges are dealt out to these in turn."),
    nat: z
      .enum(["Public", "Cone", "Symmetric"])
      .optional()
      .describe("If given, they are outside edges behind this kind of NAT. Those of a zone share it, and a LAN."),
    joinAt: moment("When the first joins.").default("0s"),
    joinOver: moment("They join at random times within this span.").default("1s"),
    stay: duration("1s", LONGEST, "If given, each goes after a random (exponential) time with this mean.").optional(),
    exit: z.enum(["Crash", "Leave"]).default("Crash").describe("How they go: as by SIGKILL, or as by SIGTERM."),
    away: moment(
      "If given, a new edge takes the place of each that goes, after a random time with this mean.",
    ).optional(),
    churnUntil: moment("None goes after this.").optional(),
  })
  .describe("Edges that are alike.");
