import {
  ApiException,
  CustomObjectsApi,
  KubernetesObjectApi,
  PatchStrategy,
  setHeaderOptions,
  Watch,
  type KubeConfig,
  type KubernetesListObject,
  type KubernetesObject,
  type V1ObjectMeta,
} from "@kubernetes/client-node";
import { GROUP, PLURAL, VERSION } from "../../channel/schema.ts";
import type { ChannelStatus } from "../../channel/status.ts";
import { messageOf } from "../../message-of.ts";

const FIELD_MANAGER = "halocast";
/** The client has no timeout of its own. */
const REQUEST_TIMEOUT_MS = 15_000;

export interface Collection {
  readonly apiVersion: string;
  readonly kind: string;
  /** All namespaces, if absent. */
  readonly namespace?: string;
  readonly labelSelector?: string;
}

export interface Reference {
  readonly apiVersion: string;
  readonly kind: string;
  readonly metadata: { name: string; namespace: string };
}

/** A failed request, with the API server's own explanation. */
class ApiError extends Error {
  readonly code: number | undefined;

  constructor(doing: string, cause: unknown) {
    super(`Cannot ${doing}: ${explain(cause)}`);
    this.code = cause instanceof ApiException ? cause.code : undefined;
  }
}

/** The few calls that the operator makes, each with a timeout and a readable error. */
export class Api {
  readonly #objects: KubernetesObjectApi;
  readonly #custom: CustomObjectsApi;
  readonly #watch: Watch;

  constructor(config: KubeConfig) {
    this.#objects = KubernetesObjectApi.makeApiClient(config);
    this.#custom = config.makeApiClient(CustomObjectsApi);
    this.#watch = new Watch(config);
  }

  list<Item extends KubernetesObject>(collection: Collection): Promise<KubernetesListObject<Item>> {
    const { apiVersion, kind, namespace, labelSelector } = collection;
    const none = undefined;
    return request(
      `list ${kind} objects`,
      this.#objects.list<Item>(apiVersion, kind, namespace, none, none, none, none, labelSelector),
    );
  }

  /** Resolves when the server or the signal ends the watch. */
  async watch(
    { apiVersion, kind, labelSelector }: Collection,
    query: { resourceVersion: string; timeoutSeconds: number },
    onEvent: (type: string, object: unknown) => void,
    signal: AbortSignal,
  ): Promise<void> {
    const path = `/${apiVersion.includes("/") ? "apis" : "api"}/${apiVersion}/${kind.toLowerCase()}s`;
    const parameters = { ...query, labelSelector, allowWatchBookmarks: true };
    let onDone: (error: unknown) => void = () => undefined;
    const done = new Promise<unknown>((resolve) => (onDone = resolve));
    const abort = (): void => onDone(undefined);
    signal.addEventListener("abort", abort);
    const opened = this.#watch.watch(path, parameters, onEvent, onDone).catch(onDone);
    const error = await done;
    signal.removeEventListener("abort", abort);
    void opened.then((controller) => controller?.abort());
    if (error) throw new ApiError(`watch ${kind} objects`, error);
  }

  /** Returns nothing if there is no such object. */
  read<Item extends KubernetesObject>(reference: Reference): Promise<Item | undefined> {
    return unlessMissing(request(`read ${describe(reference)}`, this.#objects.read<Item>(reference)));
  }

  /** Server-side apply, which also takes back fields that someone else has changed. */
  async apply(object: KubernetesObject): Promise<void> {
    const applied = this.#objects.patch(
      object,
      undefined,
      undefined,
      FIELD_MANAGER,
      true,
      PatchStrategy.ServerSideApply,
    );
    await request(`apply ${describe(object)}`, applied);
  }

  async delete(reference: Reference): Promise<void> {
    await unlessMissing(request(`delete ${describe(reference)}`, this.#objects.delete(reference)));
  }

  /** The test on the UID keeps the status of a deleted channel off its namesake. */
  async writeStatus({ name = "", namespace = "", uid }: V1ObjectMeta, status: ChannelStatus): Promise<void> {
    const body = [
      { op: "test", path: "/metadata/uid", value: uid },
      { op: "add", path: "/status", value: status },
    ];
    const written = this.#custom.patchNamespacedCustomObjectStatus(
      { group: GROUP, version: VERSION, plural: PLURAL, namespace, name, body, fieldManager: FIELD_MANAGER },
      setHeaderOptions("Content-Type", PatchStrategy.JsonPatch),
    );
    await unlessMissing(request(`write the status of ${name}`, written));
  }
}

async function request<Result>(doing: string, answer: Promise<Result>): Promise<Result> {
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => reject(new Error("the API server did not answer")), REQUEST_TIMEOUT_MS);
  });
  try {
    return await Promise.race([answer, timeout]);
  } catch (error) {
    throw new ApiError(doing, error);
  } finally {
    clearTimeout(timer);
  }
}

async function unlessMissing<Result>(answer: Promise<Result>): Promise<Result | undefined> {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof ApiError && error.code === 404) return undefined;
    throw error;
  }
}

function describe({ kind, metadata }: KubernetesObject): string {
  return `${kind} ${metadata?.name}`;
}

function explain(error: unknown): string {
  if (!(error instanceof ApiException)) return messageOf(error);
  try {
    const body: unknown = typeof error.body === "string" ? JSON.parse(error.body) : error.body;
    return (body as { message: string }).message;
  } catch {
    return `HTTP ${error.code}`;
  }
}
