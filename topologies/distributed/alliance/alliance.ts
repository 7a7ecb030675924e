import type { DistributedTopology } from "../../contract/topology.ts";
import { AllianceStrategy } from "./ally.ts";

/** BEAM (Darshan Purandare, 2008). Its power nodes are the roots, which go by their utility factor. */
export const ALLIANCE: DistributedTopology = {
  rootScore: ({ streams, contribution }) => contribution?.utility(streams) ?? streams,
  /** Alliances take a few round trips to form, and envoys as many again to meet. */
  transition: { meetingMs: 5000, dismantlingMs: 4000 },
  createStrategy: (context) => new AllianceStrategy(context),
};
