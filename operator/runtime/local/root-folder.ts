import { mkdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { isRootSecret } from "../../../sidecar/identity/root.ts";
import { rootNameOf } from "../../reconcile/names.ts";

/** Reads the root's secret from the folder that stands in for its Secret. If there is none, `fresh` becomes it. */
export async function rootSecretIn(folder: string, channelName: string, fresh: string): Promise<string> {
  const file = join(folder, rootNameOf(channelName), "secret");
  try {
    if (await mkdir(dirname(file), { recursive: true, mode: 0o700 }))
      await writeFile(join(dirname(file), ".gitignore"), "*\n");
    await writeFile(file, `${fresh}\n`, { flag: "wx", mode: 0o600 });
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code !== "EEXIST")
      throw new Error(`cannot keep the channel's root beside the manifest: ${message}`, { cause: error });
  }
  // An editor may have saved it as UTF-16.
  const secret = (await readFile(file, "latin1")).replace(/^(?:\xEF\xBB\xBF|\xFF\xFE|\xFE\xFF)|[\s\0]/g, "");
  if (isRootSecret(secret)) return secret;
  throw new Error(`${file} is not a root's secret. Restore it, or delete it and issue all tokens again.`);
}
