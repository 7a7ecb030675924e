import { z } from "zod";

const figures = {
  onEdges: z.number().int().describe("The viewers who play from edges."),
  onPortal: z.number().int().describe("The viewers who play from the portal."),
  onCdn: z
    .number()
    .int()
    .describe("An estimate, from pages' reports, of the viewers on portal.fallbackUrl. They are not in viewers."),
  stalled: z
    .number()
    .optional()
    .describe("The percentage of the last minute for which pictures stood, as pages report it. Absent if none does."),
};

const siteSchema = z.object({
  site: z.string().describe("The zone; or (none) for viewers without one, and (other) for the sites beyond the list."),
  ...figures,
});

export const audienceSchema = z.object({
  ...figures,
  sites: z.array(siteSchema).describe("The same figures for the 64 sites with the most viewers, the largest first."),
});

export type AudienceStatus = z.output<typeof audienceSchema>;
export type SiteStatus = z.output<typeof siteSchema>;
