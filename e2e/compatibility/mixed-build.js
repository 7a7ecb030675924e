// `halocast run`, with each process taken from one of two builds. TEST_RELEASED_PROCESSES is a pattern for those that
// come from the checkout in TEST_RELEASE. It is matched against a pod's name, or against "operator".
import process from "node:process";
import { fileURLToPath, pathToFileURL, URL } from "node:url";

const { TEST_RELEASE, TEST_RELEASED_PROCESSES, HALOCAST_NAME = "operator" } = process.env;
const isReleased = new RegExp(TEST_RELEASED_PROCESSES).test(HALOCAST_NAME);
const build = isReleased ? pathToFileURL(`${TEST_RELEASE}/`) : new URL("../../", import.meta.url);

const [command, , file] = process.argv.slice(2);
if (command === "run") {
  const { run } = await import(new URL("dist/cli/run.js", build));
  process.exitCode = await run({ file, json: true, verbose: true, script: fileURLToPath(import.meta.url) });
} else {
  await import(new URL("dist/cli/main.js", build));
}
