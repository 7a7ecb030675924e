import { ignoredAtDeadline } from "../operator/api/distribution.ts";
import { inputProblems } from "../operator/api/input-problems.ts";
import {
  channelsIn,
  distributionsIn,
  parseResources,
  poolWarnings,
  repeatedResources,
} from "../operator/api/manifest.ts";
import { hiddenAddresses } from "../operator/api/portal-warnings.ts";
import { formatProblem } from "../operator/api/yaml-file.ts";
import { parsed, readContents } from "./input-file.ts";

/** Runs `halocast validate`, and returns the exit code. */
export async function validate({ file, json }: { file: string; json?: boolean }): Promise<number> {
  const { documents, problems } = parsed(await readContents(file), parseResources);
  const channels = channelsIn(documents);
  for (const { value, problemAt } of channels)
    problems.push(...inputProblems(value).map(({ path, message }) => problemAt(path, message)));
  for (const problem of problems) console.error(formatProblem(file, problem));
  if (problems.length > 0) return 1;
  for (const { value, problemAt } of channels) {
    const hidden = hiddenAddresses(value.spec);
    if (hidden) console.error(`Warning: ${formatProblem(file, problemAt(hidden.path, hidden.message))}`);
  }
  const past = distributionsIn(documents)
    .filter(({ value: { spec } }) => Date.parse(spec.deadline ?? "") < Date.now())
    .map(({ problemAt }) => problemAt(["spec", "deadline"], "has passed. Edges that lack the files will be late."));
  const ignored = distributionsIn(documents).flatMap(({ value, problemAt }) => {
    const why = ignoredAtDeadline(value.spec);
    return why ? problemAt(["spec", "atDeadline"], why) : [];
  });
  for (const warning of [...repeatedResources(documents), ...poolWarnings(documents), ...past, ...ignored])
    console.error(`Warning: ${formatProblem(file, warning)}`);
  for (const { value } of documents)
    console.log(json ? JSON.stringify(value.spec, undefined, 2) : `${file}: ${value.metadata.name} is valid.`);
  return 0;
}
