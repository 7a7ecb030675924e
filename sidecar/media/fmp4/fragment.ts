/** Writes a movie fragment: a `moof` box and its `mdat` (ISO/IEC 14496-12, 8.8). */
import { box, BOX_HEADER_BYTES, fullBox, u32, u64 } from "./boxes.ts";

const BASE_IS_MOOF = 0x02_0000;
/** The optional fields of a `trun` box, by their flags. */
export const RUN_FIELDS = { dataOffset: 0x1, firstFlags: 0x4, duration: 0x100, size: 0x200, flags: 0x400, lead: 0x800 };
const SAMPLE_FLAGS = { sync: 0x0200_0000, dependent: 0x0101_0000 };

/** One frame. Its times are in the timescale of its track. */
export interface Sample {
  readonly time: number;
  readonly duration: number;
  /** The presentation time less the decoding time. */
  readonly lead: number;
  readonly isSync: boolean;
  readonly chunks: readonly Buffer[];
}

/** Samples of one track. Invariant: there is at least one, and each begins where the one before it ends. */
export interface SampleRun {
  readonly trackId: number;
  readonly samples: readonly Sample[];
}

/** Returns a fragment's bytes, as chunks. The data of the runs is in their order. */
export function fragment(sequence: number, runs: readonly SampleRun[]): Buffer[] {
  const sizes = runs.map(({ samples }) => samples.map(({ chunks }) => sum(chunks.map(({ length }) => length))));
  const header = (dataStart: number): Buffer =>
    box(
      "moof",
      fullBox("mfhd", 0, 0, u32(sequence)),
      ...runs.map((run, index) =>
        trackFragment(run, sizes[index] ?? [], dataStart + sum(sizes.slice(0, index).flat())),
      ),
    );
  return [
    header(header(0).length + BOX_HEADER_BYTES),
    u32(BOX_HEADER_BYTES + sum(sizes.flat())),
    Buffer.from("mdat"),
    ...runs.flatMap(({ samples }) => samples.flatMap(({ chunks }) => chunks)),
  ];
}

function trackFragment({ trackId, samples }: SampleRun, sizes: readonly number[], dataOffset: number): Buffer {
  const fields = RUN_FIELDS.dataOffset | RUN_FIELDS.duration | RUN_FIELDS.size | RUN_FIELDS.flags | RUN_FIELDS.lead;
  const table = samples.map(({ duration, isSync, lead }, index) =>
    u32(duration, sizes[index] ?? 0, isSync ? SAMPLE_FLAGS.sync : SAMPLE_FLAGS.dependent, lead),
  );
  const version = samples.some(({ lead }) => lead < 0) ? 1 : 0;
  return box(
    "traf",
    fullBox("tfhd", 0, BASE_IS_MOOF, u32(trackId)),
    fullBox("tfdt", 1, 0, u64(samples[0]?.time ?? 0)),
    fullBox("trun", version, fields, u32(samples.length, dataOffset), Buffer.concat(table)),
  );
}

function sum(values: readonly number[]): number {
  return values.reduce((a, b) => a + b, 0);
}
