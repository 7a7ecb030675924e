// Kubernetes' protocol for credential plugins, such as `aws eks get-token`, gke-gcloud-auth-plugin and kubelogin.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { isatty } from "node:tty";
import { z } from "zod";
import { messageOf } from "../../../common/base/message-of.ts";
import { documentsIn } from "../../yaml/documents.ts";
import { ValueReader } from "../../yaml/values.ts";
import { type Credentials, readPem, type Cluster, type ExecPlugin } from "./kubeconfig-file.ts";

const MAX_OUTPUT_BYTES = 2 ** 20;
/** The extension of a cluster's entry that holds its settings for the plugin. */
const CLUSTER_EXTENSION = "client.authentication.k8s.io/exec";

const execCredential = z.object({
  status: z.object({
    token: z.string().nullish(),
    clientCertificateData: z.string().nullish(),
    clientKeyData: z.string().nullish(),
    expirationTimestamp: z.string().nullish(),
  }),
});

/**
 * Runs a plugin and returns the credentials that it prints. The plugin writes to this process's standard error, and may
 * read its terminal. It has no time limit, because it may be waiting for the user to log in.
 */
export async function runExecPlugin(plugin: ExecPlugin, cluster: Cluster): Promise<Credentials> {
  const failure = (cause: string): Error => new Error(`the kubeconfig's credential plugin ${plugin.command} ${cause}`);
  const interactive = plugin.interactiveMode !== "Never" && isatty(0);
  if (plugin.interactiveMode === "Always" && !interactive)
    throw failure("has interactiveMode: Always, and standard input is not a terminal. Run this in one.");

  const spec = { interactive, cluster: plugin.provideClusterInfo ? clusterInfo(cluster) : undefined };
  const env = {
    ...process.env,
    ...Object.fromEntries((plugin.env ?? []).map(({ name, value = "" }) => [name, value])),
    KUBERNETES_EXEC_INFO: JSON.stringify({ kind: "ExecCredential", apiVersion: plugin.apiVersion, spec }),
  };
  const child = spawn(plugin.command, plugin.args ?? [], {
    env,
    stdio: [interactive ? "inherit" : "ignore", "pipe", "inherit"],
  });
  const chunks: Buffer[] = [];
  let bytes = 0;
  child.stdout.on("data", (chunk: Buffer) => {
    if ((bytes += chunk.length) <= MAX_OUTPUT_BYTES) return void chunks.push(chunk);
    child.kill("SIGKILL");
    child.stdout.destroy();
  });
  const [code, signal] = (await once(child, "close").catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ENOENT") throw failure(`cannot be run: ${messageOf(error)}`);
    throw failure(`was not found. ${plugin.installHint?.trim() ?? "Install it, or correct its path."}`);
  })) as [number | null, string | null];
  if (bytes > MAX_OUTPUT_BYTES) throw failure("printed more than 1 MiB.");
  if (code !== 0) throw failure(signal ? `was ended by ${signal}.` : `failed with the exit code ${code}.`);

  const credentials = credentialsIn(Buffer.concat(chunks).toString());
  if (credentials) return credentials;
  throw failure("did not print an ExecCredential with a token, or with a client certificate and its key.");
}

/** Parses a plugin's output. It throws no error of the parser's, since that would quote the credentials. */
function credentialsIn(output: string): Credentials | undefined {
  try {
    const [document] = documentsIn(output);
    const { status } = execCredential.parse(document && new ValueReader(output).valueOf(document));
    const { token, clientCertificateData: cert, clientKeyData: key, expirationTimestamp } = status;
    if (!cert !== !key || (!token && !cert)) return undefined;
    return {
      authorization: token ? `Bearer ${token}` : undefined,
      cert: cert || undefined,
      key: key || undefined,
      expiresAtMs: Date.parse(expirationTimestamp ?? "") || Infinity,
    };
  } catch {
    return undefined;
  }
}

function clusterInfo(cluster: Cluster): object {
  const authority = readPem(cluster, "certificate-authority");
  return {
    server: cluster.server,
    "tls-server-name": cluster["tls-server-name"],
    "insecure-skip-tls-verify": cluster["insecure-skip-tls-verify"] || undefined,
    "certificate-authority-data": authority && Buffer.from(authority).toString("base64"),
    "proxy-url": cluster["proxy-url"],
    "disable-compression": cluster["disable-compression"] || undefined,
    config: cluster.extensions?.find(({ name }) => name === CLUSTER_EXTENSION)?.extension ?? null,
  };
}
