import { z } from "zod";

/** The most gone edges, and the most stalled ones, that the status and the metrics name. */
export const MAX_NAMED_EDGES = 50;

const count = (description: string): z.ZodNumber => z.number().int().describe(description);

const troubledEdgeSchema = z.object({
  name: z.string().describe("The edge's full name."),
  site: z.string().describe("Its zone, or else its node. It is empty for an edge with neither."),
  state: z.enum(["stalled", "lost", "stopped"]).describe("What is wrong with it."),
  since: z.string().meta({ format: "date-time" }).describe("When it stalled, or was last heard from."),
});

export const rosterSchema = z.object({
  online: count("The edges that are connected, and have a picture for all that they are asked to play."),
  stalled: count("The edges that are connected, but have had no picture for 5 s although the source has input."),
  unknown: count(
    "The edges that have just left and may come back. While the registrar is silent, it is all but the gone ones.",
  ),
  lost: count("The edges that have gone without a word."),
  stopped: count("The edges that were shut down, and have not come back."),
  revoked: count("The edges that have gone and are revoked."),
  troubled: z
    .array(troubledEdgeSchema)
    .describe(
      `The latest ${MAX_NAMED_EDGES} lost or stopped edges, and the latest ${MAX_NAMED_EDGES} stalled ones. halocast edges lists all.`,
    ),
});

export type RosterStatus = z.output<typeof rosterSchema>;
