import { formatProblem } from "../operator/channel/manifest.ts";
import { manifestOf, readContents } from "./manifest-file.ts";

/** Returns the exit code. */
export async function validate({ file, json }: { file: string; json?: boolean }): Promise<number> {
  const { channels, problems } = manifestOf(await readContents(file));
  for (const problem of problems) console.error(formatProblem(file, problem));
  for (const { channel } of channels) {
    console.log(json ? JSON.stringify(channel.spec, undefined, 2) : `${file}: ${channel.metadata.name} is valid.`);
  }
  return problems.length > 0 ? 1 : 0;
}
