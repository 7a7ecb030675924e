// The auth-providers `gcp` and `azure`. kubectl dropped them in 1.26, but kubeconfigs from before then still have them.
import { exec } from "node:child_process";
import { promisify } from "node:util";

type Settings = Readonly<Record<string, unknown>>;

/** Returns the stored access token, or if that has expired, one from the command that the settings name. */
export async function cloudProviderToken(settings: Settings): Promise<string> {
  const text = (name: string): string => (typeof settings[name] === "string" ? settings[name] : "");
  const expiresAtMs = Date.parse(text("expiry")) || 1000 * Number(settings["expires-on"]) || Infinity;
  if (text("access-token") && expiresAtMs > Date.now()) return text("access-token");

  const run = async (): Promise<unknown> => {
    const { stdout } = await promisify(exec)(`"${text("cmd-path")}" ${text("cmd-args")}`);
    // The key is a JSONPath, such as {.credential.access_token}.
    const path = text("token-key").match(/\w+/g) ?? [];
    return path.reduce<unknown>((value, name) => (Object(value) as Settings)[name], JSON.parse(stdout));
  };
  const token = text("cmd-path") ? await run().catch(() => undefined) : undefined;
  if (typeof token === "string") return token;
  throw new Error(
    "the kubeconfig's auth-provider has no valid token, and no cmd-path that gives one. " +
      "Use an exec plugin, such as gke-gcloud-auth-plugin or kubelogin.",
  );
}
