import { setTimeout as sleep } from "node:timers/promises";
import type { CoreV1Event } from "@kubernetes/client-node";
import { MAX_REVOKED } from "../common/model/channel-limits.ts";
import { checkStoredAs, problemsText } from "../operator/api/check.ts";
import { KINDS, RESOURCE_KINDS, type EdgeOwner, type Resource, type ResourceKind } from "../operator/api/resources.ts";
import { type Channel, KIND } from "../operator/api/schema.ts";
import type { ChannelStatus } from "../operator/api/status.ts";
import { ApiError } from "../operator/kube/client/api-error.ts";
import { Api, type Collection } from "../operator/kube/client/api.ts";
import { Connection } from "../operator/kube/client/connection.ts";
import { userContext } from "../operator/kube/kubeconfig/kubeconfig.ts";
import type { StoredResource } from "../operator/runtimes/kubernetes/cache/caches.ts";
import { rosterConfigMaps } from "../operator/runtimes/kubernetes/channel/config-map-stores.ts";
import { historyConfigMap } from "../operator/runtimes/kubernetes/channel/history-config-map.ts";
import { readRoot } from "../operator/runtimes/kubernetes/channel/root-secret.ts";
import { rootNameOf } from "../operator/specs/names.ts";
import type { DocumentStore, RosterStores } from "../operator/storage/stores.ts";

/** The tries at a patch that conflicts. The operator writes the status, and so changes the version, every few seconds. */
const TRIES = 5;
/** How long to wait for the operator. It is longer than a leader that hangs takes to be replaced. */
const OPERATOR_WAIT_MS = 20_000;
const POLL_MS = 200;

const CHECK_OPERATOR = "Check that the operator runs, and watches this namespace.";

/** The flags that choose a cluster, and a namespace in it. */
export interface ClusterFlags {
  readonly namespace?: string;
  readonly allNamespaces?: boolean;
  readonly context?: string;
  readonly kubeconfig?: string;
}

/** A channel or a pool as the API server has it. */
export type Found = StoredResource & { readonly kind: ResourceKind };

/** Reads a cluster's channels and pools, and revokes their tokens, as the kubeconfig's user. */
export class ClusterClient {
  readonly #api: Api;
  /** The channel or pool that the command names. Undefined means all, which only `storedResources` can read. */
  readonly #name: string | undefined;
  /** Undefined means all namespaces. */
  readonly #namespace: string | undefined;

  constructor(name: string | undefined, flags: ClusterFlags) {
    const context = userContext(flags);
    this.#api = new Api(new Connection(context));
    this.#name = name;
    this.#namespace = flags.allNamespaces ? undefined : flags.namespace || context.namespace;
  }

  /** Reads the named channel or pool, or all of them. `elsewhere` is the error's remedy for a namespace that has none. */
  async storedResources(elsewhere: string): Promise<Found[]> {
    const [name, namespace] = [this.#name, this.#namespace];
    const one = name && namespace ? await this.#named(name, namespace) : undefined;
    if (one) return [one];
    const all: Found[] = [];
    try {
      for (const kind of RESOURCE_KINDS)
        await ifKnown(
          kind,
          this.#api.list({ ...KINDS[kind].api, namespace }, (item) => all.push({ ...item, kind })),
        );
    } catch (error) {
      if (!(error instanceof ApiError && error.code === 404)) throw error;
      throw new Error("this cluster has no StreamChannel CRD. Install the chart, or choose another --context.", {
        cause: error,
      });
    }
    const chosen = all.filter(({ metadata }) => name === undefined || metadata?.name === name);
    if (name === undefined || chosen.length > 0) return chosen;
    const others = all.slice(0, 10).map(({ metadata }) => metadata?.name);
    const remedy = others.length > 0 ? `There are: ${others.join(", ")}.` : namespace ? elsewhere : "";
    throw new Error(`there is no ${KIND} ${JSON.stringify(name)} in ${namespace ?? "any namespace"}. ${remedy}`.trim());
  }

  /** Reads the Events of all resources of a kind. A user who may not list them gets none. */
  async events(kind: ResourceKind): Promise<CoreV1Event[]> {
    const events: CoreV1Event[] = [];
    const collection: Collection = {
      kind: "Event",
      namespace: this.#namespace,
      fieldSelector: `involvedObject.kind=${kind}`,
    };
    await this.#api.list<CoreV1Event>(collection, (event) => events.push(event)).catch(() => undefined);
    return events;
  }

  async resource(): Promise<EdgeOwner> {
    return checked(await this.#stored());
  }

  /** Reads the root secret of a channel or a pool. The user needs the right to get its Secret. */
  async secretOf({ kind, metadata }: EdgeOwner): Promise<string> {
    const root = await readRoot(this.#api, { ...metadata, kind });
    if (root) return root.secret;
    throw new Error(`the operator has not made the Secret ${rootNameOf(metadata.name)} yet. ${CHECK_OPERATOR}`);
  }

  /** Finds the channel's audience history. The user needs the right to get its ConfigMap. */
  async history(): Promise<DocumentStore> {
    const { kind, metadata: { name = "", namespace = "", uid } = {} } = await this.#stored();
    if (kind !== KIND)
      throw new Error(`${name} is a ${KINDS[kind].noun}, and only a channel has an audience. Name one.`);
    return historyConfigMap(this.#api, { name, namespace, uid });
  }

  /** Finds the roster of the edges. A pooled channel's, or a distribution's, is its pool's. The user needs the right to get its ConfigMaps. */
  async roster(): Promise<{ name: string; stores: RosterStores; revoked: string[]; observedAtMs: number }> {
    const named = await this.#stored();
    const spec = (named.spec ?? {}) as Partial<Channel["spec"]> & { pool?: string };
    const pool = spec.pool ?? spec.edge?.pool;
    const stored = pool === undefined ? named : await this.#named(pool, this.#namespace, ["EdgePool"]);
    if (!stored) throw new Error(`${this.#name} names the pool ${pool}, which is missing. Create it.`);
    const { name = "", namespace = "", uid } = stored.metadata ?? {};
    const { security } = (stored.spec ?? {}) as Partial<Channel["spec"]>;
    const { observedTime = "" } = (stored.status ?? {}) as Partial<ChannelStatus>;
    const stores = rosterConfigMaps(this.#api, { kind: stored.kind, name, namespace, uid });
    return { name, stores, revoked: security?.revoked ?? [], observedAtMs: Date.parse(observedTime) || 0 };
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
        await this.#api.patch({ ...KINDS[stored.kind].api, name: this.#name, namespace: this.#namespace }, [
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
      const { kind, metadata, spec } = checked(stored);
      if (kind === KIND && spec.suspend) return "the channel is suspended. Set spec.suspend to false.";
      const { observedGeneration = 0, conditions = [] } = (stored.status ?? {}) as Partial<ChannelStatus>;
      if (observedGeneration < metadata.generation) continue;
      const failure = conditions.find(({ reason }) => reason === "RegistrarUnreachable" || reason === "SteeringFailed");
      if (!failure) return undefined;
      cause = `the operator cannot ${failure.reason === "SteeringFailed" ? "update" : "reach"} the ${kind === KIND ? "source" : "registrar"}. See halocast status.`;
    }
    return cause;
  }

  async #stored(): Promise<Found> {
    const [stored = { kind: KIND }] = await this.storedResources("Name its namespace with -n.");
    return stored;
  }

  /** Reads a resource by its name. A user may have the right to read only one kind, so a refusal does not end the search. */
  async #named(name: string, namespace: string | undefined, kinds = RESOURCE_KINDS): Promise<Found | undefined> {
    let refusal: ApiError | undefined;
    for (const kind of kinds) {
      try {
        const stored = await this.#api.get({ ...KINDS[kind].api, namespace, name });
        if (stored) return { ...stored, kind };
      } catch (error) {
        if (!(error instanceof ApiError && error.code === 403)) throw error;
        if (kind === kinds[0]) refusal = error;
      }
    }
    if (refusal) throw refusal;
    return undefined;
  }
}

/** Waits for a listing. A cluster that has channels may lack a later kind, and a user the right to list it. */
async function ifKnown(kind: ResourceKind, listing: Promise<unknown>): Promise<void> {
  await listing.catch((error: unknown) => {
    if (kind === KIND || !(error instanceof ApiError && (error.code === 403 || error.code === 404))) throw error;
  });
}

function checked(stored: Found): EdgeOwner {
  const { value, problems = [] } = checkStoredAs<Resource>(KINDS[stored.kind], stored);
  if (value?.kind === "FileDistribution")
    throw new Error(
      `${value.metadata.name} is a distribution, which has no tokens. Name its pool, ${value.spec.pool}.`,
    );
  if (value) return value;
  throw new Error(problemsText(problems));
}
