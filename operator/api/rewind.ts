import { z } from "zod";
import { MAX_FIGURE_LENGTH, parseBytes } from "../../common/base/units.ts";
import { REWIND_SIZES } from "../../common/model/rewind.ts";
import { rules } from "./cel.ts";
import { duration } from "./fields.ts";

const { least, most } = REWIND_SIZES;
const SIZE_PATTERN = /^[0-9]+(?:[.][0-9]+)?(?:M|G|Mi|Gi)$/;
const SIZE_ADVICE = `must be a size from ${least} to ${most}. Write it like 512Mi or 20Gi.`;
const against = (limit: string): string => `quantity(self).compareTo(quantity('${limit}'))`;

export function size(who: string): z.ZodOptional<z.ZodString> {
  const isInRange = (text: string): boolean =>
    parseBytes(text) >= parseBytes(least) && parseBytes(text) <= parseBytes(most);
  return z
    .string(SIZE_ADVICE)
    .max(MAX_FIGURE_LENGTH)
    .regex(SIZE_PATTERN, { message: SIZE_ADVICE, abort: true })
    .refine(isInRange, SIZE_ADVICE)
    .meta(
      rules({ rule: `!isQuantity(self) || (${against(least)} >= 0 && ${against(most)} <= 0)`, message: SIZE_ADVICE }),
    )
    .describe(`${who} From ${least} to ${most}.`)
    .optional();
}

export const rewind = duration(
  "10s",
  "6h",
  "How far back a late viewer can start. Edges, portals and the store keep that much on disk. An edit that changes their sizes restarts them.",
).optional();

export const rewindSize = z
  .strictObject({
    edge: size("For each edge. With less than the window, an edge fetches the rest when viewers ask."),
    portal: size("For each portal, which does the same."),
    store: size("For the store, which needs room for the whole window."),
  })
  .optional()
  .describe(
    "The most disk space to use for rewind. By default it is 1.5 times what source.bitrate gives in that time, and 2.5 times for the store.",
  );
