import { z } from "zod";
import { duration, rate } from "../../operator/api/fields.ts";
import { ROLES } from "../../common/model/role.ts";
import { CHEATS } from "../world/cheat.ts";
import { cpu, label, MAX_EDGES, moment } from "./fields.ts";

export const fault = z
  .strictObject({
    at: moment("When the fault begins."),
    kind: z
      .enum(["Crash", "Leave", "Freeze", "Mute", "Throttle", "Impair", "Overload", "Partition", ...CHEATS])
      .describe(
        "The kind of fault.\n- Crash and Leave end a process. A cloud pod then restarts.\n- Freeze stops a process silently.\n- Mute loses the blocks that a peer sends.\n- Throttle changes the rate of its uplink.\n- Impair makes its link lose and delay packets.\n- Overload lowers its CPU limit.\n- Partition cuts a zone off from everything else.\n- Forge makes an edge alter blocks, and Replay makes it send old ones.\n- Withhold makes an edge send no blocks. With Deny, it also says that it lacks them.\n- Stint makes an edge upload a quarter of what it declared.\n- Slander makes an edge lie about its parents and its own counts.",
      ),
    for: moment("How long the fault lasts. By default to the end.").optional(),
    over: moment("For Crash and Leave: each peer goes at a random time within this span.").optional(),
    role: z.enum(ROLES).exclude(["portal"]).default("edge").describe("The role of the affected peers."),
    zone: label.optional().describe("Affects only edges in this zone. A Partition needs one."),
    group: label.optional().describe("Affects only edges of the groups with this name."),
    count: z.int().min(1).max(MAX_EDGES).optional().describe("How many random peers are affected. By default all."),
    link: rate("1k", "100G", "For Throttle: what the uplink then carries.").optional(),
    cpu: cpu("For Overload: the CPU that the peer then gets, as in 20m.").optional(),
    loss: z
      .number()
      .min(0)
      .max(100)
      .optional()
      .describe(
        "In percent. For Mute: the blocks that are lost, by default all. For Impair: the packets that must be sent again, up to 90.",
      ),
    delay: duration("0s", "10s", "For Impair: the delay that is added to each packet.").optional(),
    delayUpTo: duration("0s", "10s", "If given, each delay is drawn evenly from delay to this.").optional(),
  })
  .superRefine((fields, context) => {
    const refuse = (field: string, message: string): void =>
      context.addIssue({ code: "custom", path: [field], message });
    const { kind } = fields;
    if (kind === "Partition" && !fields.zone) refuse("zone", "is missing. Name the zone to cut off.");
    if (kind === "Partition" && fields.count)
      refuse("count", "means nothing for a Partition, which takes a whole zone. Remove it.");
    if (kind === "Throttle" && !fields.link) refuse("link", "is missing. Give the rate to throttle to, as in 500k.");
    if (kind !== "Throttle" && fields.link) refuse("link", "is only for a Throttle. Remove it.");
    if (kind === "Overload" && !fields.cpu) refuse("cpu", "is missing. Give the CPU that is left, as in 20m.");
    if (kind !== "Overload" && fields.cpu) refuse("cpu", "is only for an Overload. Remove it.");
    if (kind !== "Mute" && kind !== "Impair" && fields.loss !== undefined)
      refuse("loss", "is only for a Mute or an Impair. Remove it.");
    for (const field of ["delay", "delayUpTo"] as const)
      if (kind !== "Impair" && fields[field]) refuse(field, "is only for an Impair. Remove it.");
    if (kind === "Impair" && !fields.loss && !fields.delay && !fields.delayUpTo)
      refuse("loss", "is missing. Give a loss, as in 20, or a delay, as in 300ms.");
    if (kind === "Impair" && (fields.loss ?? 0) > 90) refuse("loss", "is over 90. For a dead link, use Freeze.");
    if (CHEATS.some((one) => one === kind) && fields.role !== "edge")
      refuse("role", `must be edge for ${kind}: cloud pods are trusted.`);
    if (fields.zone && fields.role !== "edge") refuse("zone", "is only for edges: cloud pods have none. Remove it.");
    if (fields.group && fields.role !== "edge") refuse("group", "is only for edges: cloud pods have none. Remove it.");
    if (fields.group && kind === "Partition")
      refuse("group", "means nothing for a Partition, which takes a whole zone. Remove it.");
    if (kind !== "Crash" && kind !== "Leave" && fields.over)
      refuse("over", "is only for a Crash or a Leave. Remove it.");
    if ((kind === "Crash" || kind === "Leave") && fields.for)
      refuse(
        "for",
        `means nothing for a ${kind}: an edge stays away, and a cloud pod is back after podStartup. Remove it.`,
      );
  })
  .describe("Something that goes wrong.");
