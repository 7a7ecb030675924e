import type { PoolChannel, PoolHeartbeat, SlateFault } from "../../../proto/generated/halocast/v1/pool.ts";

const MAX_PROBLEM_LENGTH = 300;
const NOT_CHECKED = "the edge has not checked it yet, or is of a release that has no slates.";

/** For each channel whose slate some edges could not play: how many those are, and the reason of one of them. */
export function slateFaultsOf(channels: readonly PoolChannel[], heartbeats: readonly PoolHeartbeat[]): SlateFault[] {
  return channels.flatMap(({ name: channel, slate }) => {
    if (!slate) return [];
    const problems = heartbeats
      .map(({ slates }) => slates?.items.find((one) => one.channel === channel)?.problem ?? NOT_CHECKED)
      .filter(Boolean);
    const problem = problems.find((one) => one !== NOT_CHECKED) ?? problems[0];
    if (problem === undefined) return [];
    // An edge's words go into a status, and from there to terminals.
    return { channel, edges: problems.length, problem: problem.slice(0, MAX_PROBLEM_LENGTH).replace(/\p{C}/gu, " ") };
  });
}
