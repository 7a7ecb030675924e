import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Makes the folder for a run's logs of stalls, and returns what removes it. */
export default function setup(project) {
  const folder = mkdtempSync(join(tmpdir(), "halocast-stalls-"));
  project.provide("stallFolder", folder);
  return () => rmSync(folder, { recursive: true, force: true });
}
