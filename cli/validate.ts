import { inputProblems } from "../operator/api/input-problems.ts";
import { parseManifest } from "../operator/api/manifest.ts";
import { formatProblem } from "../operator/api/yaml-file.ts";
import { parsed, readContents } from "./input-file.ts";

/** Runs `halocast validate`, and returns the exit code. */
export async function validate({ file, json }: { file: string; json?: boolean }): Promise<number> {
  const { documents, problems: schemaProblems } = parsed(await readContents(file), parseManifest);
  const problems = [
    ...schemaProblems,
    ...documents.flatMap(({ value, problemAt }) =>
      inputProblems(value).map(({ path, message }) => problemAt(path, message)),
    ),
  ];
  for (const problem of problems) console.error(formatProblem(file, problem));
  for (const { value: channel } of problems.length > 0 ? [] : documents) {
    console.log(json ? JSON.stringify(channel.spec, undefined, 2) : `${file}: ${channel.metadata.name} is valid.`);
  }
  return problems.length > 0 ? 1 : 0;
}
