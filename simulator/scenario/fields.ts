import { z } from "zod";
import { duration } from "../../operator/api/fields.ts";

/** The most edges in a scenario. Each takes about 250 KB of memory. */
export const MAX_EDGES = 20_000;
export const LONGEST = "6h";

export const title = z
  .string()
  .min(1)
  .max(200)
  .refine((text) => !text.includes("\uFFFD"), "has bytes that are not UTF-8. Save the file as UTF-8.")
  .default("scenario")
  .describe("The title of the report.");
export const seed = z
  .int()
  .min(0)
  .max(2 ** 31 - 1)
  .default(1)
  .describe("The same seed gives the same run.");
export const moment = (description: string): z.ZodType<string, string> => duration("0s", LONGEST, description);
export const label = z
  .string()
  .regex(/^[\w.-]{1,63}$/, "must be up to 63 letters, digits, dots, dashes or underscores.");
export const cpu = (description: string): z.ZodType<string, string> =>
  z
    .string()
    .regex(/^[1-9]\d{0,3}m$/, "must be from 1m to 9999m, in thousandths of a core, as in 50m.")
    .describe(description);

/** The share of a core that a value of `cpu` stands for. */
export function parseCores(millicores: string): number {
  return parseInt(millicores) / 1000;
}
