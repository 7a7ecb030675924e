import { runIsolated } from "./namespaces.ts";

/**
 * Runs a channel whose edges each have a network namespace and an uplink that `tc` limits to `linkBps`. `uploads` is
 * what each declares. With `onlyBusiest`, just the edge with the most children is limited. It resolves with the edges'
 * counts, read every two seconds from when the limits begin; the names of those limited; and the source's log.
 */
export function runShapedSwarm({ uploads, linkBps, seconds, topology = "MultiTree", onlyBusiest = false }) {
  const script = new URL("./shaped-swarm-inside.ts", import.meta.url);
  return runIsolated(script, { uploads, linkBps, seconds, topology, onlyBusiest });
}
