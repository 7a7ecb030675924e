import { z } from "zod";
import { MAX_SHARDS } from "../../common/model/channel-limits.ts";
import { duration, s3Region, secretName } from "./fields.ts";

const URL_PATTERN =
  /^https?:\/\/([A-Za-z0-9]([-.A-Za-z0-9]*[A-Za-z0-9])?|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(\/[-.A-Za-z0-9_]+)*\/?$/;

export const bucket = z
  .strictObject({
    url: z
      .string()
      .max(512)
      .regex(
        URL_PATTERN,
        "must be a bucket's address, with no password or query. Write it like https://s3.eu-west-1.amazonaws.com/my-bucket",
      )
      .describe("The bucket's URL, in path style or virtual-hosted style. Edges must be able to reach it."),
    region: s3Region(),
    prefix: z
      .string()
      .max(256)
      .regex(
        /^([-A-Za-z0-9_][-.A-Za-z0-9_]*\/)*$/,
        "must be folders, each ending in a slash. Write it like video/live/",
      )
      .default("halocast/")
      .describe("The start of every key. The namespace and the channel's name follow it."),
    shards: z
      .int()
      .min(1)
      .max(MAX_SHARDS)
      .optional()
      .describe(
        "How many prefixes the blocks are spread over, so that S3 can scale past the request rate of one. By default 1.",
      ),
    secretName: secretName()
      .optional()
      .describe(
        "A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Only the store reads it. Without one, the store takes the role of its service account, by IRSA or EKS Pod Identity.",
      ),
    retention: duration("5s", "24h", "The age at which a block is deleted. None goes before its deadline.").default(
      "2m",
    ),
  })
  .optional()
  .describe(
    "An S3-compatible bucket. The store writes every block to it, and edges read blocks from it instead of the store.",
  );
