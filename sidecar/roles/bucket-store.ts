import { S3 } from "../bucket/s3.ts";
import { Shelf } from "../bucket/shelf.ts";
import { startMember, type MemberOptions } from "./member.ts";
import type { PeerShell } from "./peer-shell.ts";
import type { Pod, Running } from "./pod.ts";

const LOG_INTERVAL_MS = 30_000;

export interface BucketOptions {
  readonly bucketUrl: string;
  readonly bucketRegion: string;
  readonly bucketPrefix: string;
  readonly bucketRetention: number;
}

/** A store that writes its blocks to a bucket, and answers edges with their locations there. */
export function startBucketStore(pod: Pod, options: MemberOptions & BucketOptions): Running {
  const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey, AWS_SESSION_TOKEN } = process.env;
  if (!accessKeyId || !secretAccessKey)
    throw new Error("the bucket needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in the environment.");
  // A Secret made from a file often ends in a newline.
  const credentials = {
    accessKeyId: accessKeyId.trim(),
    secretAccessKey: secretAccessKey.trim(),
    sessionToken: AWS_SESSION_TOKEN?.trim() || undefined,
  };
  let loggedAtMs = -Infinity;
  const shelf = new Shelf(new S3({ url: options.bucketUrl, region: options.bucketRegion, ...credentials }), {
    prefix: options.bucketPrefix,
    retentionMs: () => Math.max(options.bucketRetention, peer.terms.latencyMs + 2000),
    onRequest: (operation, problem) => {
      pod.metrics.bucketRequests.labels(operation, problem ? "error" : "success").inc();
      if (!problem || performance.now() - loggedAtMs < LOG_INTERVAL_MS) return;
      loggedAtMs = performance.now();
      pod.log.error(problem);
    },
  });
  const peer: PeerShell = startMember(pod, options, { shelf });
  const stopping = new AbortController();
  void shelf.expire(stopping.signal);
  return {
    get ready() {
      return peer.ready;
    },
    drain: () => peer.drain(),
    close: () => {
      stopping.abort();
      peer.close();
    },
  };
}
