import type { IncomingMessage } from "node:http";
import { impersonationHeaders, obtainCredentials } from "../kubeconfig/credentials.ts";
import { type Credentials, readPem } from "../kubeconfig/kubeconfig-file.ts";
import type { Context } from "../kubeconfig/kubeconfig.ts";
import { parseProxy, proxyFromEnvironment } from "../kubeconfig/proxy.ts";
import { Transport, type Call } from "../kubeconfig/transport.ts";

const ANONYMOUS: Credentials = { expiresAtMs: Infinity };

/** Sends HTTP requests to a context's API server, as the context's user. */
export class Connection {
  readonly #context: Context;
  readonly #transport: Transport;
  /** The path under which the server has its API, as it does behind Rancher or Teleport. */
  readonly #prefix: string;
  readonly #sendsCredentials: boolean;
  #credentials: Credentials | undefined;
  #obtaining: Promise<Credentials> | undefined;

  constructor(context: Context) {
    const { cluster } = context;
    const url = serverUrl(context);
    const skipsVerification = cluster["insecure-skip-tls-verify"] ?? false;
    this.#context = context;
    this.#prefix = url.pathname.replace(/\/$/, "");
    // As in kubectl, credentials stay off plain HTTP. The exception is a cluster that is marked insecure.
    this.#sendsCredentials = url.protocol === "https:" || skipsVerification;
    this.#transport = new Transport({
      url,
      skipsVerification,
      authority: readPem(cluster, "certificate-authority"),
      serverName: cluster["tls-server-name"],
      proxy: proxyOf(context, url),
    });
  }

  /** What an error must add about the way to the server. */
  get route(): string {
    return this.#transport.route;
  }

  /** The user's current credentials. Calls that overlap share one run of a plugin, so that it prompts only once. */
  async credentials(): Promise<Credentials> {
    if (!this.#sendsCredentials) return ANONYMOUS;
    if (this.#credentials && Date.now() < this.#credentials.expiresAtMs) return this.#credentials;
    this.#obtaining ??= obtainCredentials(this.#context).finally(() => (this.#obtaining = undefined));
    return (this.#credentials = await this.#obtaining);
  }

  /** Sends a request, and resolves at the answer's headers. Credentials that the server refuses are not used again. */
  async send(call: Call, credentials: Credentials): Promise<IncomingMessage> {
    const { authorization } = credentials;
    const headers = {
      ...call.headers,
      ...impersonationHeaders(this.#context.user),
      ...(authorization && { authorization }),
    };
    const response = await this.#transport.send({ ...call, path: this.#prefix + call.path, headers }, credentials);
    if (response.statusCode === 401 && this.#credentials === credentials) this.#credentials = undefined;
    return response;
  }
}

/** Parses the server's URL. As in kubectl, a bare host and port means plain HTTP. */
function serverUrl({ cluster: { server = "" } }: Context): URL {
  const whole = server.includes("://") ? server : `http://${server}`;
  if (/^https?:/i.test(whole) && URL.canParse(whole)) return new URL(whole);
  throw new Error("the kubeconfig's server is not a URL. Write it like https://cluster.example:6443");
}

function proxyOf({ cluster, isInCluster }: Context, url: URL): URL | undefined {
  if (cluster["proxy-url"]) return parseProxy("the kubeconfig's proxy-url", cluster["proxy-url"]);
  return isInCluster ? undefined : proxyFromEnvironment(url, process.env);
}
