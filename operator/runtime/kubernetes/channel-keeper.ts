import type { V1Secret } from "@kubernetes/client-node";
import { checkStored, fieldName } from "../../channel/check.ts";
import { KIND, type Channel } from "../../channel/schema.ts";
import { rootNameOf } from "../../reconcile/names.ts";
import { ApiError } from "./api/api-error.ts";
import { Api } from "./api/api.ts";
import { Connection } from "./api/connection.ts";
import { defaultNamespace, userConfig } from "./api/kubeconfig.ts";
import type { StoredChannel } from "./cache/caches.ts";
import { storedChannels, type Query } from "./channel-reader.ts";
import { rootIn } from "./root-secret.ts";

/** The operator writes the status, and so changes the version, every few seconds. */
const TRIES = 5;

/** One channel of a cluster, as `halocast token` needs it. */
export class ChannelKeeper {
  readonly #api: Api;
  readonly #name: string;
  readonly #namespace: string;

  constructor(name: string, query: Query) {
    const config = userConfig(query);
    this.#api = new Api(new Connection(config));
    this.#name = name;
    this.#namespace = query.namespace || defaultNamespace(config);
  }

  /** It needs the right to read the root's Secret. */
  async read(): Promise<{ channel: Channel; secret: string }> {
    const channel = checked(await this.#stored());
    const name = rootNameOf(this.#name);
    const stored = await this.#api.get<V1Secret>({ kind: "Secret", name, namespace: this.#namespace });
    const root = stored && rootIn(stored);
    if (root) return { channel, secret: root.secret };
    throw new Error(
      `the Secret ${name} is missing. The operator makes it: check that it runs, and watches this namespace.`,
    );
  }

  /** Returns false if it was revoked already. It needs the right to patch the channel. */
  async revoke(id: string): Promise<boolean> {
    for (let tries = 1; ; tries++) {
      const stored = await this.#stored();
      const { security } = checked(stored).spec;
      if (security.revoked?.includes(id)) return false;
      try {
        await this.#api.patch({ kind: KIND, name: this.#name, namespace: this.#namespace }, [
          { op: "replace", path: "/metadata/resourceVersion", value: stored.metadata?.resourceVersion },
          { op: "add", path: "/spec/security/revoked", value: [...(security.revoked ?? []), id] },
        ]);
        return true;
      } catch (error) {
        if (!(error instanceof ApiError && error.code === 409 && tries < TRIES)) throw error;
      }
    }
  }

  async #stored(): Promise<StoredChannel> {
    const [stored = {}] = await storedChannels(this.#api, this.#namespace, this.#name);
    return stored;
  }
}

function checked(stored: StoredChannel): Channel {
  const { channel, problems = [] } = checkStored(stored);
  if (channel) return channel;
  throw new Error(problems.map(({ path, message }) => `${fieldName(path)}: ${message}`).join(" "));
}
