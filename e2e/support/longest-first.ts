import { BaseSequencer } from "vitest/node";

/** The files that take longest, in that order. A fresh clone has no record of times, and vitest would go by size. */
const LONGEST = [
  ...["protocol-tests/demand", "protocol-tests/conformance", "simulator/simulation", "cli/run", "hypercube/hypercube"],
  ...[
    "local/bucket",
    "local/publishers",
    "local/inputs",
    "local/streaming",
    "compatibility/mixed",
    "local/origins",
    "local/signed-urls",
    "local/guards",
    "local/cutting",
    "local/viewer-page",
    "local/shops",
    "local/town-hall",
    "local/dash",
  ],
  ...[
    "swarm/topologies",
    "swarm/takeovers",
    "swarm/angels",
    "swarm/failures",
    "swarm/nat",
    "swarm/uplinks",
    "swarm/cheats",
  ],
  ...["kubernetes/inputs", "kubernetes/edits", "kubernetes/injection"],
];

function rankOf({ moduleId }) {
  const index = LONGEST.findIndex((name) => moduleId.endsWith(`/${name}.test.ts`));
  return index < 0 ? LONGEST.length : index;
}

/** Starts the longest files first, so that none of them is left to run alone at the end. */
export class LongestFirst extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).toSorted((a, b) => rankOf(a) - rankOf(b));
  }
}
