import { setTimeout as sleep } from "node:timers/promises";
import { MAX_REVOKED } from "../../common/model/channel-limits.ts";
import { checkStored, problemsText } from "../../operator/api/check.ts";
import { type Channel, CHANNELS } from "../../operator/api/schema.ts";
import type { ChannelStatus } from "../../operator/api/status.ts";
import { ApiError } from "../../operator/kube/client/api-error.ts";
import { Api } from "../../operator/kube/client/api.ts";
import { Connection } from "../../operator/kube/client/connection.ts";
import { userContext } from "../../operator/kube/kubeconfig/kubeconfig.ts";
import type { StoredChannel } from "../../operator/runtimes/kubernetes/cache/caches.ts";
import { readRoot } from "../../operator/runtimes/kubernetes/channel/root-secret.ts";
import { rootNameOf } from "../../operator/specs/names.ts";
import { storedChannels, type Query } from "./channel-reader.ts";

/** The tries at a patch that conflicts. The operator writes the status, and so changes the version, every few seconds. */
const TRIES = 5;
/** How long to wait for the operator. It is longer than a leader that hangs takes to be replaced. */
const OPERATOR_WAIT_MS = 20_000;
const POLL_MS = 200;

const CHECK_OPERATOR = "Check that the operator runs, and watches this namespace.";

/** Reads one channel of a cluster and revokes its tokens, for `halocast token`. */
export class ChannelClient {
  readonly #api: Api;
  readonly #name: string;
  readonly #namespace: string;

  constructor(name: string, query: Query) {
    const context = userContext(query);
    this.#api = new Api(new Connection(context));
    this.#name = name;
    this.#namespace = query.namespace || context.namespace;
  }

  async channel(): Promise<Channel> {
    return checked(await this.#stored());
  }

  /** Reads the channel's root secret. The user needs the right to get its Secret. */
  async secretOf({ metadata }: Channel): Promise<string> {
    const root = await readRoot(this.#api, metadata);
    if (root) return root.secret;
    throw new Error(`the operator has not made the Secret ${rootNameOf(this.#name)} yet. ${CHECK_OPERATOR}`);
  }

  /** Adds an id to `spec.security.revoked`, and returns false if it was there. The user needs the right to patch. */
  async revoke(id: string): Promise<boolean> {
    for (let tries = 1; ; tries++) {
      const stored = await this.#stored();
      const { revoked = [] } = checked(stored).spec.security;
      if (revoked.includes(id)) return false;
      if (revoked.length >= MAX_REVOKED)
        throw new Error(`spec.security.revoked is full at ${MAX_REVOKED}. Remove the ids of tokens that have expired.`);
      try {
        await this.#api.patch({ ...CHANNELS, name: this.#name, namespace: this.#namespace }, [
          { op: "replace", path: "/metadata/resourceVersion", value: stored.metadata?.resourceVersion },
          { op: "add", path: "/spec/security/revoked", value: [...revoked, id] },
        ]);
        return true;
      } catch (error) {
        if (!(error instanceof ApiError && error.code === 409 && tries < TRIES)) throw error;
      }
    }
  }

  /** Waits for the operator to take up the newest spec. Returns why that spec is not in force, if it is not. */
  async whyNotInForce(): Promise<string | undefined> {
    let cause = `no operator has seen it. ${CHECK_OPERATOR}`;
    for (const endMs = Date.now() + OPERATOR_WAIT_MS; Date.now() < endMs; await sleep(POLL_MS)) {
      const stored = await this.#stored();
      const { metadata, spec } = checked(stored);
      if (spec.suspend) return "the channel is suspended. Set spec.suspend to false.";
      const { observedGeneration = 0, conditions = [] } = (stored.status ?? {}) as Partial<ChannelStatus>;
      if (observedGeneration < metadata.generation) continue;
      const failure = conditions.find(({ reason }) => reason === "RegistrarUnreachable" || reason === "SteeringFailed");
      if (!failure) return undefined;
      cause = `the operator cannot ${failure.reason === "SteeringFailed" ? "update" : "reach"} the source. See halocast status.`;
    }
    return cause;
  }

  async #stored(): Promise<StoredChannel> {
    const [stored = {}] = await storedChannels(this.#api, this.#namespace, this.#name, "Name its namespace with -n.");
    return stored;
  }
}

function checked(stored: StoredChannel): Channel {
  const { channel, problems = [] } = checkStored(stored);
  if (channel) return channel;
  throw new Error(problemsText(problems));
}
