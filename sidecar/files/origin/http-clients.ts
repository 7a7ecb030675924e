import { readCredentials, type Credentials } from "../../media/ingest/base/credentials.ts";
import { OriginClient } from "../../media/ingest/origin/client/client.ts";
import { Egress } from "../../media/ingest/origin/client/egress.ts";

const SECRET_KEYS = ["headers", "username", "password", "ca.crt", "AWS_ACCESS_KEY_ID"];
/** The Secret is read again after this long, so that a new value needs no restart. */
const REREAD_MS = 1000;

/** The HTTP clients of a source. The files of one server share a client, and so its connections and its cookies. */
export class HttpClients {
  readonly #secretFolder: string | undefined;
  readonly #trustedHosts: readonly string[];
  readonly #egress: Egress;
  readonly #clients = new Map<string, OriginClient>();
  #secret: { read: Promise<Credentials>; atMs: number } | undefined;

  constructor(secretFolder: string | undefined, trustedHosts: readonly string[], environment: NodeJS.ProcessEnv) {
    this.#secretFolder = secretFolder;
    this.#trustedHosts = trustedHosts;
    this.#egress = new Egress(environment);
  }

  /** The client for a URL that the user named. A bucket gets no login or header of the Secret, since it has its keys. */
  async for(url: URL, kind: "web" | "bucket"): Promise<OriginClient> {
    if (!this.#secret || performance.now() - this.#secret.atMs > REREAD_MS)
      this.#secret = { read: readCredentials(this.#secretFolder, SECRET_KEYS), atMs: performance.now() };
    const secret = await this.#secret.read;
    const credentials = kind === "web" ? secret : { authorities: secret.authorities };
    const key = JSON.stringify([url.origin, url.username, url.password, credentials]);
    const client = this.#clients.get(key) ?? new OriginClient(url, credentials, this.#trustedHosts, this.#egress);
    this.#clients.set(key, client);
    return client;
  }

  close(): void {
    for (const client of this.#clients.values()) client.close();
    this.#clients.clear();
  }
}
