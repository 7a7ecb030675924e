import { z } from "zod";
import { MAX_REVOKED } from "../../common/model/channel-limits.ts";
import { duration, repeatsIn } from "./fields.ts";

export const REVOCABLE = /^[-.@A-Za-z0-9_]{1,100}$/;

export const security = z
  .strictObject({
    certificateLifetime: duration(
      "10s",
      "720h",
      "The life of a peer's certificate. It is renewed before half of that.",
    ).default("24h"),
    authority: z
      .int()
      .min(1)
      .max(1_000_000)
      .default(1)
      .describe("Raise it to replace the certificate authority while the channel streams. Lowering it does nothing."),
    revoked: z
      .array(z.string().max(100).regex(REVOCABLE, "must be an id that halocast token printed, or an edge's name."))
      .max(MAX_REVOKED)
      .superRefine((ids, context) => {
        const [index] = repeatsIn(ids);
        if (index !== undefined)
          context.addIssue({ code: "custom", path: [index], message: "is listed twice. Remove one." });
      })
      // As a set, the list keeps what halocast token has added when a manifest is applied server-side.
      .meta({ "x-kubernetes-list-type": "set" })
      .optional()
      .describe("The ids of invitations and playback tokens, and the names of edges, that are refused from now on."),
  })
  .prefault({})
  .describe("The channel's certificates and revocations. Every gRPC link always has mutual TLS.");
