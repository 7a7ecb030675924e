// The fields that several kinds have.
import { z } from "zod";
import { AUTO } from "../../common/model/upload.ts";
import { rate } from "./fields.ts";
import { selector } from "./labels.ts";
import { podOverrides } from "./pod-overrides.ts";

export const GROUP = "halocast.io";
export const VERSION = "v1alpha1";

/** The longest name of a resource. It leaves room in a 63-character name for the role and a pod's suffix. */
export const MAX_NAME_LENGTH = 40;
export const NAME_PATTERN = /^[a-z]([-a-z0-9]*[a-z0-9])?$/;

export const metadata = z.looseObject({
  name: z
    .string()
    .max(MAX_NAME_LENGTH)
    .regex(
      NAME_PATTERN,
      "must be lower-case letters, digits and dashes, with a letter first. Write it like town-hall.",
    ),
  namespace: z.string().default("default"),
  uid: z.string().optional(),
  generation: z.int().default(1),
});

/** What a channel says of its own edges, and a pool of its edges. */
export const edgeFields = {
  upload: rate(
    "0",
    "100G",
    "The highest rate at which each edge sends to peers. With auto, it begins at 1M and is raised by measurement while the swarm needs more. A node's halocast.io/upload label or annotation overrides it.",
    AUTO,
  ).default("3M"),
  nodeSelector: selector().default({}).describe("Edges run only on nodes with these labels."),
  replicas: z
    .int()
    .min(0)
    .max(10_000)
    .optional()
    .describe("A fixed number of edges, instead of one on each node. With 0, only injected sidecars run."),
  podTemplate: podOverrides("edge"),
};

export function poolName(): z.ZodString {
  return z
    .string()
    .max(MAX_NAME_LENGTH)
    .regex(NAME_PATTERN, "must be the name of an EdgePool in this namespace. Write it like shops.");
}

export function price(usual: number, description: string): z.ZodDefault<z.ZodNumber> {
  return z.number().min(0).max(1e6).default(usual).describe(description);
}

/** The prices that every kind with cloud pods has. */
export const prices = {
  podPerHour: price(0.05, "The price of one cloud pod for an hour."),
  egressPerGB: (route: string): z.ZodDefault<z.ZodNumber> => price(0.09, `The price of 10^9 bytes ${route}.`),
};

/** Checks the bounds on a number of rented pods. `MIN_WITHIN_MAX` is the same check for the API server. */
export function minWithinMax({ min, max }: { min: number; max: number }, context: z.RefinementCtx): void {
  const message = `${min} is more than max, which is ${max}. Lower min or raise max.`;
  if (min > max) context.addIssue({ code: "custom", path: ["min"], message });
}

export const MIN_WITHIN_MAX = {
  rule: "!has(self.min) || !has(self.max) || self.min <= self.max",
  message: "is more than max. Lower min or raise max.",
  fieldPath: ".min",
};
