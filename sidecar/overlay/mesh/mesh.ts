import { MARKET_TREE } from "../market-tree/market-tree.ts";
import type { SelfOrganising } from "../topology.ts";

export const MESH: SelfOrganising = MARKET_TREE;
