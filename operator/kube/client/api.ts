import type { IncomingMessage } from "node:http";
import { json, text } from "node:stream/consumers";
import type { KubernetesObject } from "@kubernetes/client-node";
import { messageOf } from "../../../common/base/message-of.ts";
import { pause } from "../../../common/process/alarm.ts";
import type { Credentials } from "../kubeconfig/kubeconfig-file.ts";
import { ApiError, unless } from "./api-error.ts";
import type { Connection } from "./connection.ts";
import { apiVersionOf, pathOf, type Kind, type Reference, pluralOf } from "./resources.ts";
import { requestedPauseMs, Throttle } from "./throttle.ts";

const TIMEOUT_MS = 15_000;
/** How often a call is sent to a server that keeps answering with Retry-After. */
const MOST_TRIES = 10;
/** The size of a list's pages. Only one page of whole objects is in memory at once. */
const PAGE_ITEMS = 250;
const WRITE = { fieldManager: "halocast", fieldValidation: "Strict" };

const VERBS = {
  get: ["GET"],
  list: ["GET"],
  watch: ["GET"],
  create: ["POST", "application/json"],
  update: ["PUT", "application/json"],
  apply: ["PATCH", "application/apply-patch+yaml"],
  patch: ["PATCH", "application/json-patch+json"],
  merge: ["PATCH", "application/merge-patch+json"],
  delete: ["DELETE", "application/json"],
} as const;

export type Verb = keyof typeof VERBS;
export type Written = KubernetesObject & { kind: Kind };

export type Collection = Reference & {
  readonly labelSelector?: string;
  readonly fieldSelector?: string;
  /** Leaves out all but each object's metadata. */
  readonly metadataOnly?: boolean;
};

export interface WatchEvent {
  readonly type: "ADDED" | "MODIFIED" | "DELETED" | "BOOKMARK" | "ERROR";
  /** The object, or a Status if the type is ERROR. */
  readonly object: KubernetesObject & { message?: string; code?: number };
}

export interface ApiOptions {
  /** The limit for an answer, and also for all of a call's waiting for the throttle. */
  readonly timeoutMs?: number;
  /** The default throttle honours Retry-After and sets no rate. */
  readonly throttle?: Throttle;
  /** Cancels the requests under way. */
  readonly signal?: AbortSignal;
  /** While it returns false, no request is sent. */
  readonly isAllowed?: () => boolean;
  readonly onAnswer?: (verb: Verb, plural: string, code: number | undefined) => void;
}

interface Request {
  readonly query?: Record<string, string | number | boolean | undefined>;
  readonly subresource?: string;
  readonly accept?: string | undefined;
  readonly body?: unknown;
  readonly timeoutMs?: number;
}

/** A small client of the Kubernetes API. Each call has a timeout and a readable error. */
export class Api {
  readonly #connection: Connection;
  readonly #options: ApiOptions & { readonly throttle: Throttle };

  constructor(connection: Connection, options: ApiOptions = {}) {
    this.#connection = connection;
    this.#options = { ...options, throttle: options.throttle ?? new Throttle() };
  }

  get signal(): AbortSignal | undefined {
    return this.#options.signal;
  }

  with(options: ApiOptions): Api {
    return new Api(this.#connection, { ...this.#options, ...options });
  }

  /** Reads an object, or returns nothing if there is no such object. */
  get<Item extends KubernetesObject>(reference: Reference): Promise<Item | undefined> {
    return unless(404, this.#json<Item>("get", reference, {}));
  }

  /** Lists a collection page by page, and resolves with the version from which to watch. */
  async list<Item extends KubernetesObject>(collection: Collection, onItem: (item: Item) => void): Promise<string> {
    type Page = { items: Item[] | null; metadata: { resourceVersion: string; continue?: string } };
    const { labelSelector, fieldSelector } = collection;
    const accept = acceptFor(collection, "PartialObjectMetadataList");
    for (let next: string | undefined; ;) {
      const query = { labelSelector, fieldSelector, limit: PAGE_ITEMS, continue: next };
      const { items, metadata } = await this.#json<Page>("list", collection, { query, accept });
      for (const item of items ?? []) onItem(item);
      if (!(next = metadata.continue)) return metadata.resourceVersion;
    }
  }

  /** Watches a collection until the server ends the watch, as asked, after `seconds`. A watch that outlives that fails. */
  watch(
    collection: Collection,
    { resourceVersion, seconds }: { resourceVersion: string; seconds: number },
    onEvent: (event: WatchEvent) => void,
  ): Promise<void> {
    const { labelSelector, fieldSelector } = collection;
    const query = {
      labelSelector,
      fieldSelector,
      watch: true,
      allowWatchBookmarks: true,
      resourceVersion,
      timeoutSeconds: seconds,
    };
    const request = { query, accept: acceptFor(collection, "PartialObjectMetadata"), timeoutMs: seconds * 1200 };
    return this.#call("watch", collection, request, async (response) => {
      let unfinished = "";
      for await (const chunk of response.setEncoding("utf8") as AsyncIterable<string>) {
        const lines = (unfinished + chunk).split("\n");
        unfinished = lines.pop() ?? "";
        for (const event of lines.filter(Boolean).map((line) => JSON.parse(line) as WatchEvent)) {
          const { message = "", code = 500 } = event.object;
          if (event.type === "ERROR") throw new ApiError(doing("watch", collection), message, code);
          onEvent(event);
        }
      }
    });
  }

  create(object: Written, dryRun?: "All"): Promise<KubernetesObject> {
    const reference = { ...referenceTo(object), name: undefined };
    return this.#json("create", reference, { query: { ...WRITE, dryRun }, body: versioned(object) });
  }

  /** Replaces an object. It fails with 409 if the object has changed since it was read. */
  update(object: Written): Promise<KubernetesObject> {
    return this.#json("update", referenceTo(object), { query: WRITE, body: versioned(object) });
  }

  /** Server-side apply, which also takes back fields that someone else has changed. */
  apply(object: Written): Promise<KubernetesObject> {
    return this.#json("apply", referenceTo(object), { query: { ...WRITE, force: true }, body: versioned(object) });
  }

  async patch(reference: Reference, operations: readonly object[], subresource?: "status"): Promise<void> {
    await this.#json("patch", reference, {
      query: { fieldManager: WRITE.fieldManager },
      body: operations,
      subresource,
    });
  }

  /** Sends a JSON merge patch, and resolves with the object as it then is. */
  merge(reference: Reference, patch: object): Promise<KubernetesObject> {
    return this.#json("merge", reference, { query: { fieldManager: WRITE.fieldManager }, body: patch });
  }

  /** Deletes an object. The UID keeps a stale cache from deleting a newer object of the same name. */
  async delete(reference: Reference, uid: string | undefined, gracePeriodSeconds?: number): Promise<void> {
    const body = { preconditions: { uid }, gracePeriodSeconds, propagationPolicy: "Background" };
    await unless(404, unless(409, this.#json("delete", reference, { body })));
  }

  #json<Result>(verb: Verb, reference: Reference, request: Request): Promise<Result> {
    return this.#call(verb, reference, request, (response) => json(response) as Promise<Result>);
  }

  /** Sends a request when the throttle allows, and again for as long as the server asks for that and there is time. */
  async #call<Result>(
    verb: Verb,
    reference: Reference,
    request: Request,
    read: (response: IncomingMessage) => Promise<Result>,
  ): Promise<Result> {
    const { throttle, timeoutMs = TIMEOUT_MS } = this.#options;
    // The time limits start after this, because a credential plugin may be waiting for the user to log in.
    const credentials = await this.#connection.credentials().catch((error: unknown) => {
      throw new ApiError(doing(verb, reference), messageOf(error));
    });
    const endMs = performance.now() + timeoutMs;
    for (let tries = 1; ; tries++) {
      await this.#waitForThrottle(verb, reference, endMs);
      try {
        return await this.#send(verb, reference, credentials, request, read);
      } catch (error) {
        if (!(error instanceof ApiError) || error.retryAfterMs === undefined) throw error;
        throttle.hold(reference.kind, performance.now(), error.retryAfterMs);
        if (tries === MOST_TRIES || performance.now() + error.retryAfterMs > endMs) throw error;
      }
    }
  }

  /** Waits until a request may be sent. It fails at once, with the code 429, if the wait would last beyond `endMs`. */
  async #waitForThrottle(verb: Verb, reference: Reference, endMs: number): Promise<void> {
    const { throttle, signal } = this.#options;
    const heldForMs = (): number => throttle.heldForMs(reference.kind, performance.now());
    const refusal = (cause: string): ApiError => new ApiError(doing(verb, reference), cause, 429);
    // Another call may be told to wait while this one does.
    do {
      const heldMs = heldForMs();
      if (heldMs > 0 && performance.now() + heldMs > endMs)
        throw refusal(`the API server is busy, and has asked for a pause of ${Math.ceil(heldMs / 1000)} s more`);
      if (heldMs > 0) await pause(Math.ceil(heldMs), signal);
      const waitMs = throttle.reserve(performance.now(), endMs - performance.now());
      if (waitMs === undefined)
        throw refusal("too many requests are waiting for the operator's rate limit. Raise apiRequestsPerSecond.");
      if (waitMs > 0) await pause(waitMs, signal);
    } while (heldForMs() > 0 && !signal?.aborted);
  }

  async #send<Result>(
    verb: Verb,
    reference: Reference,
    credentials: Credentials,
    { query = {}, subresource, accept = "application/json", body, timeoutMs }: Request,
    read: (response: IncomingMessage) => Promise<Result>,
  ): Promise<Result> {
    const { signal, isAllowed, onAnswer } = this.#options;
    if (signal?.aborted || isAllowed?.() === false) throw new ApiError(doing(verb, reference), "no longer the leader");
    const [method, contentType] = VERBS[verb];
    const given = Object.entries(query).flatMap(([key, value]): [string, string][] =>
      value === undefined ? [] : [[key, String(value)]],
    );
    const cancel = new AbortController();
    const abort = (): void => cancel.abort();
    const timer = setTimeout(abort, timeoutMs ?? this.#options.timeoutMs ?? TIMEOUT_MS);
    signal?.addEventListener("abort", abort);
    let code: number | undefined;
    try {
      const call = {
        method,
        path: `${pathOf(reference)}${subresource ? `/${subresource}` : ""}?${new URLSearchParams(given).toString()}`,
        headers: { accept, ...(contentType && { "content-type": contentType }) },
        body: JSON.stringify(body),
        signal: cancel.signal,
      };
      const response = await this.#connection.send(call, credentials);
      code = response.statusCode ?? 0;
      if (code < 300) return await read(response);
      const waitMs = requestedPauseMs(code, response.headers);
      throw new ApiError(doing(verb, reference), explain(await text(response), code), code, waitMs);
    } catch (error) {
      if (error instanceof ApiError) throw error;
      const lateness = `the API server did not answer in time${this.#connection.route}`;
      throw new ApiError(doing(verb, reference), cancel.signal.aborted ? lateness : messageOf(error));
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
      onAnswer?.(verb, pluralOf(reference), code);
    }
  }
}

function acceptFor({ metadataOnly }: Collection, form: string): string | undefined {
  return metadataOnly ? `application/json;as=${form};g=meta.k8s.io;v=v1` : undefined;
}

function referenceTo({ kind, metadata }: Written): Reference {
  return { kind, namespace: metadata?.namespace, name: metadata?.name };
}

function versioned(object: Written): KubernetesObject {
  return { ...object, apiVersion: apiVersionOf(object) };
}

function doing(verb: Verb, { kind, name }: Reference): string {
  return `${verb} ${name ? `${kind} ${name}` : verb === "create" ? `a ${kind}` : `${kind} objects`}`;
}

function explain(body: string, code: number): string {
  try {
    return (JSON.parse(body) as { message?: string }).message ?? `HTTP ${code}`;
  } catch {
    return `HTTP ${code}`;
  }
}
