import { z } from "zod";
import { rules } from "./cel.ts";
import { rate } from "./fields.ts";
import { outside } from "./outside.ts";
import { podOverrides } from "./pod-overrides.ts";
import { size } from "./rewind.ts";
import { security } from "./security.ts";
import { playoutService } from "./service-settings.ts";
import { edgeFields, GROUP, metadata, prices, VERSION } from "./shared-fields.ts";
import { SAME_PORT, sectionsWithSamePort, tls, USUAL_PORTS } from "./tls.ts";

/** The resource as the Kubernetes client names it. */
export const POOLS = { apiVersion: `${GROUP}/${VERSION}`, kind: "EdgePool", plural: "edgepools" } as const;

/** What each edge may keep on disk, unless `storage.size` says otherwise. */
export const USUAL_STORAGE_SIZE = "1Gi";

const storage = z
  .strictObject({
    path: z
      .string()
      .min(1)
      .max(1024)
      // The rule is for the API server alone, because halocast run takes a path from the manifest's folder.
      .meta(
        rules({
          rule: "self.startsWith('/') && !(self + '/').contains('/../')",
          message: "must be an absolute path on the node, without '..'. Write it like /var/lib/halocast.",
        }),
      )
      .optional()
      .describe(
        "A folder on the node, which outlasts the pod. User 1000 must be able to write to it. Without one, an edge has an emptyDir.",
      ),
    size: size(
      `The most that each edge keeps there, for all channels and files together. By default ${USUAL_STORAGE_SIZE}, but files on a path, or under halocast run, may then fill the disk.`,
    ),
  })
  .optional()
  .describe("Where edges keep segments for viewers who rewind, and distributed files.");

const portOf = (field: keyof typeof USUAL_PORTS): string =>
  `(has(self.service.${field}) ? self.service.${field} : ${USUAL_PORTS[field]})`;

/** The one definition of an EdgePool's spec: its types, its defaults and the CRD all come from here. */
export const poolSpecSchema = z
  .strictObject({
    suspend: z
      .boolean()
      .default(false)
      .describe(
        "Pauses edits, repairs and upgrades of the pool's pods. Channels, uploads and revocations still change.",
      ),
    replicas: edgeFields.replicas,
    upload: edgeFields.upload,
    lendUpload: z
      .boolean()
      .default(false)
      .describe("Lets an edge relay an on-demand channel that it does not watch, before a cloud pod is rented."),
    maxBitrate: rate(
      "10k",
      "100G",
      "An edge stops a channel that brings it more than this, so that the others keep its link and its memory.",
    ).default("50M"),
    nodeSelector: edgeFields.nodeSelector,
    podTemplate: edgeFields.podTemplate,
    storage,
    tls: tls.describe("Edges also serve HTTPS, with HTTP/2, on port 8443. An outside edge takes its own certificate."),
    service: playoutService,
    registrar: z
      .strictObject({ podTemplate: podOverrides("registrar") })
      .optional()
      .describe("The pod that enrols the edges, and tells them which channels to carry."),
    outside,
    security: security.describe("The certificates and revocations of the pool and of all its channels."),
    cost: z
      .strictObject({ podPerHour: prices.podPerHour })
      .prefault({})
      .describe(
        "The price of the registrar's and the gateways' pods. Each channel and distribution prices its own traffic.",
      ),
  })
  .superRefine((spec, context) => {
    if (sectionsWithSamePort({ playout: spec }).length > 0)
      context.addIssue({ code: "custom", path: ["service"], message: SAME_PORT });
  })
  .meta(
    rules({
      rule: `!has(self.tls) || !has(self.service) || ${portOf("port")} != ${portOf("httpsPort")}`,
      message: SAME_PORT,
      fieldPath: ".service",
    }),
  )
  .prefault({})
  .describe("Edges that carry every channel which names the pool, with one process, identity and upload each.");

export const poolSchema = z.strictObject({
  apiVersion: z.literal(POOLS.apiVersion),
  kind: z.literal(POOLS.kind),
  metadata,
  spec: poolSpecSchema,
  status: z.unknown().optional(),
});

export type PoolSpec = z.output<typeof poolSpecSchema>;
export type Pool = z.output<typeof poolSchema>;

/** The pool that a channel names. */
export interface ResolvedPool {
  readonly pool: Pool;
  /** The fields that the channel sets to no effect. */
  readonly ignored: readonly IgnoredField[];
  /** The channel's own `security.revoked`. Only this list replaces its playback key. */
  readonly ownRevoked: readonly string[];
}

/** A field of a channel's spec, and the field of its pool that takes its place. */
export interface IgnoredField {
  readonly path: readonly string[];
  readonly instead: string;
}
