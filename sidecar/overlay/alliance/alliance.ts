import type { SelfOrganising } from "../topology.ts";
import { Ally } from "./ally.ts";

/** BEAM (Darshan Purandare, 2008). Its power nodes are the roots, which go by their utility factor. */
export const ALLIANCE: SelfOrganising = {
  worth: ({ streams, contribution }) => contribution?.utility(streams) ?? streams,
  organise: (member) => new Ally(member),
};
