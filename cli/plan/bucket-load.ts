import { counted } from "../../common/base/wording.ts";
import { framed } from "../../common/model/block-size.ts";
import { MAX_SHARDS } from "../../common/model/channel-limits.ts";
import type { ForecastInputs } from "../../operator/forecast/inputs.ts";
import { storeStreams } from "../../operator/scaling/break-even.ts";
import type { Limits } from "../../operator/scaling/limits.ts";

/** The GET requests a second that Amazon S3 promises for each prefix that it has made a partition of. */
export const READS_PER_PREFIX = 5500;

/** What edges ask of the store's bucket. Each block that an edge gets from the store is one read. */
export interface BucketLoad {
  /** The reads once scaling has come to rest. */
  readonly readsPerSecond: number;
  /** The reads with as many edges on the store as its upload allows, as in a crowd or a mass failure. */
  readonly peakReadsPerSecond: number;
  /** The edges that can take the whole stream from one prefix. */
  readonly edgesPerPrefix: number;
  readonly shards: number;
}

/** Forecasts the reads of the bucket. `usualStreams` is the store's part of the forecast, in whole streams. */
export function bucketLoad(inputs: ForecastInputs, limits: Limits, usualStreams: number, shards: number): BucketLoad {
  const { bitrateBps, blocksPerSecond } = framed(inputs.bitrateBps);
  const peakStreams = Math.min(inputs.edges, storeStreams(bitrateBps, limits));
  return {
    readsPerSecond: Math.round(usualStreams * blocksPerSecond),
    peakReadsPerSecond: Math.round(peakStreams * blocksPerSecond),
    edgesPerPrefix: Math.floor(READS_PER_PREFIX / blocksPerSecond),
    shards,
  };
}

/** Warns of more reads than S3 allows at first. Shards let S3 scale gradually, but do not raise its starting rate. */
export function bucketWarnings(bucket: BucketLoad | undefined): string[] {
  if (!bucket || bucket.peakReadsPerSecond <= READS_PER_PREFIX) return [];
  const { readsPerSecond, peakReadsPerSecond, edgesPerPrefix, shards } = bucket;
  const load =
    readsPerSecond > READS_PER_PREFIX
      ? `Edges would read the bucket ${readsPerSecond} times a second`
      : `If many edges fall back on the store, they would read the bucket ${peakReadsPerSecond} times a second`;
  const needed = Math.ceil(peakReadsPerSecond / READS_PER_PREFIX);
  const remedy =
    shards >= needed
      ? `S3 can scale to that with ${shards} shards, but only gradually, so rehearse at this load.`
      : needed > MAX_SHARDS
        ? "Lower spec.store.upload, and rent angels for the rest."
        : `Lower spec.store.upload, or set spec.store.bucket.shards to ${needed} or more.`;
  return [
    `${load}. S3 starts at ${READS_PER_PREFIX}, which serves ${counted(edgesPerPrefix, "edge")}; the store's own pod must send what S3 throttles. ${remedy}`,
  ];
}
