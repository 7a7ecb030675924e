import { cloudProviderToken } from "./cloud-provider.ts";
import { runExecPlugin } from "./exec-plugin.ts";
import { readNamedFile, readPem, type User, type Credentials } from "./kubeconfig-file.ts";
import type { Context } from "./kubeconfig.ts";
import { oidcToken } from "./oidc.ts";

/** How often credential files are read again. The kubelet replaces a pod's token before it expires. */
const REREAD_MS = 60_000;

/** Obtains the credentials of a context's user. This may take minutes, if a plugin asks the user to log in. */
export async function obtainCredentials({ user, cluster, userSource }: Context): Promise<Credentials> {
  const stored = {
    authorization: storedAuthorization(user),
    cert: readPem(user, "client-certificate"),
    key: readPem(user, "client-key"),
    expiresAtMs: Date.now() + REREAD_MS,
  };
  if (stored.cert && !stored.key) throw new Error("the kubeconfig's user has a client certificate, but no client-key.");
  // As in kubectl, credentials that the file gives come before a plugin's.
  if (user.exec && !stored.authorization && !stored.cert) return runExecPlugin(user.exec, cluster);
  const provider = user["auth-provider"];
  if (!provider || stored.authorization) return stored;
  if (provider.name === "gcp" || provider.name === "azure")
    return { ...stored, authorization: `Bearer ${await cloudProviderToken(provider.config ?? {})}` };
  if (provider.name !== "oidc" || !userSource) {
    throw new Error(
      `the kubeconfig's user has the auth-provider ${provider.name}, which kubectl does not have either. ` +
        "Use an exec plugin, such as gke-gcloud-auth-plugin or kubelogin.",
    );
  }
  const { token, expiresAtMs } = await oidcToken(userSource);
  return { ...stored, authorization: `Bearer ${token}`, expiresAtMs };
}

function storedAuthorization({ token, tokenFile, username, password = "" }: User): string | undefined {
  if (tokenFile) {
    try {
      return `Bearer ${readNamedFile("tokenFile", tokenFile).toString().trim()}`;
    } catch (error) {
      if (!token) throw error;
    }
  }
  if (token) return `Bearer ${token.trim()}`;
  return username && `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}`;
}

/** The headers by which a user acts as another. */
export function impersonationHeaders(user: User): Record<string, string[]> {
  const extras = Object.entries(user["as-user-extra"] ?? {});
  const headers: [string, (string | undefined)[] | undefined][] = [
    ["impersonate-user", [user.as]],
    ["impersonate-uid", [user["as-uid"]]],
    ["impersonate-group", user["as-groups"]],
    ...extras.map(([key, values]): [string, string[] | undefined] => [`impersonate-extra-${escaped(key)}`, values]),
  ];
  return Object.fromEntries(
    headers.flatMap(([name, values = []]) => {
      // Node sends each character of a header as one byte, and the API server reads the bytes as UTF-8.
      const given = values.flatMap((value) => (value ? Buffer.from(value).toString("latin1") : []));
      return given.length > 0 ? [[name, given]] : [];
    }),
  );
}

/** Percent-encodes what cannot stand in a header's name. */
function escaped(key: string): string {
  return encodeURIComponent(key).replaceAll("(", "%28").replaceAll(")", "%29");
}
