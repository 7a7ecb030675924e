import { realpath } from "node:fs/promises";
import { dirname, join } from "node:path";
import { Failure } from "../request/failure.ts";
import { readValue } from "./files.ts";
import { isKey, type CredentialSource } from "./source.ts";

const NAMES = ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"] as const;

/**
 * Reads access keys from the folder that their Secret is mounted at, where a new value arrives without a restart. If
 * the folder has no keys, they come from the environment.
 */
export function accessKeys(folder: string | undefined, environment: NodeJS.ProcessEnv): CredentialSource {
  return {
    name: "its Secret",
    remedy: "Check the Secret that spec.store.bucket.secretName names",
    load: async () => {
      const values = (folder && (await valuesIn(folder))) || NAMES.map((name) => environment[name]?.trim());
      const [accessKeyId, secretAccessKey, sessionToken] = values;
      if (!accessKeyId || !secretAccessKey) throw new Failure("invalid", `it lacks ${NAMES[accessKeyId ? 1 : 0]}`);
      if (!isKey(accessKeyId + (sessionToken ?? "")))
        throw new Failure("invalid", `${NAMES[0]} or ${NAMES[2]} is not one line of ASCII`);
      return { accessKeyId, secretAccessKey, sessionToken: sessionToken || undefined };
    },
  };
}

/** Reads all values from one version of a Secret. The kubelet updates it by relinking, so only one link is followed. */
async function valuesIn(folder: string): Promise<(string | undefined)[] | undefined> {
  const version = await realpath(join(folder, NAMES[0])).then(dirname, () => undefined);
  return version === undefined ? undefined : Promise.all(NAMES.map((name) => readValue(join(version, name))));
}
