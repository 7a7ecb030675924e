import { runIsolated } from "./namespaces.ts";

/**
 * Runs a channel with `halocast run`, and outside edges that join it by invitation. Each of `sites` has a name, a count
 * of `edges` and a `nat`: "public" is an edge with a public address; "cone" and "symmetric" are LANs behind a router
 * with nftables. A router drops a stray SYN unless it `resets`. A site that `isLate` joins when the others have their
 * relays. It resolves with the counts of each site and each edge, `before` and `after` `seconds` of settled
 * streaming, and with what each edge found and its viewer saw.
 */
export function runNatSwarm({ sites, topology, seconds }) {
  return runIsolated(new URL("./nat-swarm-inside.ts", import.meta.url), { sites, topology, seconds });
}
