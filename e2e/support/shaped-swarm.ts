import { fileURLToPath } from "node:url";
import { output } from "./tools.ts";

const SCRIPT = fileURLToPath(new URL("./shaped-swarm-inside.ts", import.meta.url));

/**
 * Runs a channel whose edges each have a network namespace and an uplink that `tc` limits to `linkBps`. `uploads` is
 * what each declares. It resolves with the edges' counts, read every two seconds from when the limits begin.
 */
export async function runShapedSwarm({ uploads, linkBps, seconds }) {
  // The namespaces' names live in a mount of this run's own, so they go when it ends.
  const isolated = ["--net", "--mount", ...(process.getuid() === 0 ? [] : ["--map-root-user"])];
  const script = [process.execPath, "--import", "tsx", SCRIPT, JSON.stringify({ uploads, linkBps, seconds })];
  return JSON.parse(await output("unshare", [...isolated, ...script]));
}
