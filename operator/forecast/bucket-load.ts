import { framed } from "../../common/model/block-size.ts";
import { storeStreams } from "../scaling/break-even.ts";
import type { Limits } from "../scaling/limits.ts";
import type { ForecastInputs } from "./inputs.ts";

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
