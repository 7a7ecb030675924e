import { fileURLToPath } from "node:url";
import { output } from "./tools.ts";

const SCRIPT = fileURLToPath(new URL("./shaped-swarm-inside.ts", import.meta.url));

/**
 * Runs a channel whose edges each have a network namespace and an uplink that `tc` limits to `linkBps`. `uploads` is
 * what each declares. With `onlyBusiest`, just the edge with the most children is limited. It resolves with the edges'
 * counts, read every two seconds from when the limits begin; the names of those limited; and the source's log.
 */
export async function runShapedSwarm({ uploads, linkBps, seconds, topology = "MultiTree", onlyBusiest = false }) {
  // The namespaces' names live in a mount of this run's own, so they go when it ends.
  const isolated = ["--net", "--mount", ...(process.getuid() === 0 ? [] : ["--map-root-user"])];
  const options = JSON.stringify({ uploads, linkBps, seconds, topology, onlyBusiest });
  const script = [process.execPath, "--import", "tsx", SCRIPT, options];
  return JSON.parse(await output("unshare", [...isolated, ...script]));
}
