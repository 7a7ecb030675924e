import { mkdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isRootSecret } from "../../../common/identity/root.ts";
import { messageOf } from "../../../common/base/message-of.ts";
import { rootNameOf } from "../../specs/names.ts";

/** The wait for an empty file to be filled. `halocast run` and `halocast token` may start together and race. */
const FILLING_MS = 250;

/** The path of a local channel's root, in a folder that stands in for the root's Secret. */
export function rootFileIn(folder: string, channelName: string): string {
  return join(folder, rootNameOf(channelName), "secret");
}

/** Reads the root's secret. If there is none, `fresh` becomes it. */
export async function rootSecretIn(file: string, fresh: string): Promise<string> {
  let secret: string;
  try {
    await create(file, fresh);
    secret = (await read(file)) || (await sleep(FILLING_MS).then(() => read(file)));
  } catch (error) {
    throw new Error(`cannot keep the root in ${file}: ${messageOf(error)}`, { cause: error });
  }
  if (isRootSecret(secret)) return secret;
  throw new Error(`${file} is not a root's secret. Restore it, or delete it and issue all tokens again.`);
}

async function create(file: string, secret: string): Promise<void> {
  try {
    if (await mkdir(dirname(file), { recursive: true, mode: 0o700 }))
      await writeFile(join(dirname(file), ".gitignore"), "*\n");
    await writeFile(file, `${secret}\n`, { flag: "wx", mode: 0o600 });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
  }
}

/** Reads the secret's text, which an editor may have saved as UTF-16. */
async function read(file: string): Promise<string> {
  return (await readFile(file, "latin1")).replace(/^(?:\xEF\xBB\xBF|\xFF\xFE|\xFE\xFF)|[\s\0]/g, "");
}
