import { inputProblems } from "../operator/api/input-problems.ts";
import { parseManifest } from "../operator/api/manifest.ts";
import { hiddenAddresses } from "../operator/api/portal-warnings.ts";
import { formatProblem } from "../operator/api/yaml-file.ts";
import { parsed, readContents } from "./input-file.ts";

/** Runs `halocast validate`, and returns the exit code. */
export async function validate({ file, json }: { file: string; json?: boolean }): Promise<number> {
  const { documents, problems } = parsed(await readContents(file), parseManifest);
  for (const { value, problemAt } of documents)
    problems.push(...inputProblems(value).map(({ path, message }) => problemAt(path, message)));
  for (const problem of problems) console.error(formatProblem(file, problem));
  if (problems.length > 0) return 1;
  for (const { value, problemAt } of documents) {
    const hidden = hiddenAddresses(value.spec);
    if (hidden) console.error(`Warning: ${formatProblem(file, problemAt(hidden.path, hidden.message))}`);
  }
  for (const { value: channel } of documents)
    console.log(json ? JSON.stringify(channel.spec, undefined, 2) : `${file}: ${channel.metadata.name} is valid.`);
  return 0;
}
