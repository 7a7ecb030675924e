// The field `playout.slate` of a StreamChannel.
import { z } from "zod";
import { MAX_PATH_BYTES } from "../../common/model/file-limits.ts";
import { isFolder, pathOf } from "../../common/model/file-origins.ts";
import { pathProblem } from "../../common/model/file-paths.ts";
import type { Rule } from "./cel.ts";
import type { Distribution } from "./distribution.ts";

export const slate = z
  .strictObject({
    distribution: z
      .string()
      .max(63)
      .regex(/^[a-z]([-a-z0-9]*[a-z0-9])?$/, "must be the name of a FileDistribution. Write it like films.")
      .describe("A FileDistribution of the channel's pool."),
    path: z
      .string()
      .max(MAX_PATH_BYTES)
      .superRefine((path, context) => {
        const problem = pathProblem(path);
        if (problem) context.addIssue(`is no file's path. ${problem}`);
      })
      .describe("The file's path in that distribution. It is MPEG-TS or MP4."),
  })
  .optional()
  .describe("A file that an edge loops for its viewers while it is cut off from the channel. It needs edge.pool.");

export const SLATE_NEEDS_POOL = {
  rule: "!has(self.playout) || !has(self.playout.slate) || (has(self.edge) && has(self.edge.pool))",
  message: "needs a pool, since only a pool's edges keep files. Set spec.edge.pool.",
  fieldPath: ".playout.slate",
} satisfies Rule;

/** The fields of a channel that bear on its slate. */
interface SlatedChannel {
  readonly metadata: Pick<Distribution["metadata"], "namespace">;
  readonly spec: { edge: { pool?: string | undefined }; playout: { slate?: z.output<typeof slate> } };
}

/** What a file of manifests shows to be amiss with a channel's slate. `distributions` are those of that file. */
export function slateProblem(
  { metadata, spec }: SlatedChannel,
  distributions: readonly Distribution[],
): { field: "distribution" | "path"; message: string } | undefined {
  if (!spec.playout.slate) return undefined;
  const { distribution: name, path } = spec.playout.slate;
  const named = distributions.find(
    (one) => one.metadata.name === name && one.metadata.namespace === metadata.namespace,
  );
  if (!named)
    return {
      field: "distribution",
      message: "names no distribution of this file. Edges have no slate until one exists.",
    };
  if (named.spec.pool !== spec.edge.pool)
    return { field: "distribution", message: `goes to the pool ${named.spec.pool}. Name one of the channel's pool.` };
  const mayHave = named.spec.files.some((entry) =>
    isFolder(entry) ? !entry.path || path.startsWith(`${entry.path}/`) : pathOf(entry) === path,
  );
  return mayHave
    ? undefined
    : { field: "path", message: `is no file of the distribution ${name}. Check its spec.files.` };
}
