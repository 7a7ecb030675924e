// Builds each release unless that has been done, and prints a line with its name and its folder.
import { buildRelease, problemWith, RELEASES } from "./releases.ts";

for (const { commit, name } of RELEASES) {
  const problem = await problemWith(commit);
  if (problem) console.error(`Testing against a release ${problem}.`);
  else console.log(name, await buildRelease(commit));
}
