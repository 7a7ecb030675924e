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
