import type { SelfOrganising } from "../topology.ts";
export const MARKET_TREE: SelfOrganising = {
  worth: ({ streams }) => streams,
  organise: () => ({
    parents: [],
    children: [],
    hops: undefined,
    menders: () => [],
    owes: () => false,
    hear() {},
    got() {},
    lost() {},
    audited() {},
    advance: () => Infinity,
  }),
};
