import type { Logger } from "pino";
import { Contact_Approach, type Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { DenyList } from "../../proto/generated/halocast/v1/session.ts";
import { Identity } from "../../common/identity/identity.ts";
import { Metrics } from "../metrics/metrics.ts";
import { joinAddress, splitAddress } from "../../common/base/host-port.ts";
import type { PodRole } from "../../common/model/role.ts";
import type { Handler } from "../../common/http/routing.ts";
import { Leftover } from "../core/distribution/leftover.ts";
import { UploadShares } from "../core/peer/upload/upload-shares.ts";
import { Endpoint } from "../grpc/endpoint.ts";
import { Machine } from "../nat/discovery/machine.ts";
import { serveHttp, type HttpDrain } from "../../common/http/server.ts";
import { originKeyOf } from "../../common/gateway/route.ts";
import { boundFor, isLoopback } from "../../common/process/address-scope.ts";
import { UNGUARDED, type Guard } from "../../common/process/guard.ts";
import { serveHttps, type HttpsOptions, type PodHttps } from "./https.ts";

/** The options of every role. */
export interface PodOptions {
  /** The channel's name. It is empty for a pod that serves a whole pool. */
  readonly channel: string;
  readonly pool?: string | undefined;
  /** The peer's id, as in its `Contact`. */
  readonly id: string;
  /** The certificate of the channel's root, in PEM. */
  readonly root: string;
  /** The address at which peers reach this pod. Without one, it is that of the interface that leads to the source. */
  readonly host: string | undefined;
  readonly httpPort: number;
  readonly grpcPort: number;
  readonly https?: HttpsOptions | undefined;
  /** Has the default router map an outside port to `grpcPort`. */
  readonly portMapping?: boolean | undefined;
  /** A host:port to listen at as well, for outside edges, where no Service leads them to this pod. */
  readonly outsideAddress?: string | undefined;
  /** The key that a cloud pod shares with the gateway, if outside edges come through one. */
  readonly gatewayKey?: string | undefined;
  /** Where an edge, a portal or a store keeps segments for viewers who rewind, and the most bytes to keep there. */
  readonly rewindFolder?: string | undefined;
  readonly rewindSize?: number | undefined;
  /** Where a pool's edge keeps the files of its distributions, and the most bytes to keep there. */
  readonly filesFolder?: string | undefined;
  readonly filesSize?: number | undefined;
  /** On a pool's edge: the share of `rewindSize` that this channel may use now. */
  readonly rewindShare?: () => number;
}

/** What every role has: its two servers, its metrics and its log. */
export interface Pod {
  readonly options: PodOptions;
  readonly contact: Contact;
  readonly ports: { http: number; grpc: number; https?: number };
  /** The certificate for HTTPS, if the pod was given one. */
  readonly certificate: PodHttps["certificate"] | undefined;
  readonly endpoint: Endpoint;
  readonly machine: Machine;
  /** Divides the process's upload among its swarms. */
  readonly uploadShares: UploadShares;
  /** What those swarms leave to file transfers. */
  readonly leftover: Leftover;
  /** The handlers of HTTP requests, in order. A role may add its own. */
  readonly handlers: Handler[];
  readonly httpDrain: HttpDrain;
  readonly metrics: Metrics;
  readonly log: Logger;
  /** Resolves with the reason when a role calls `fail`, because only a restart can help. */
  readonly failed: Promise<string>;
  fail(reason: string): void;
  /** Does a channel's work. On a pool's edge, an exception in it fails that channel, and not the process. */
  readonly guard: Guard;
  applyDenyList(denyList: DenyList): void;
  close(): void;
}

/** A role, wired into a pod. */
export interface Running {
  readonly ready: boolean;
  /** Hands its work over, and resolves when the process may end. */
  readonly drain: () => Promise<void>;
  readonly close: () => void;
}

export async function openPod(role: PodRole, options: PodOptions, log: Logger, isReady: () => boolean): Promise<Pod> {
  const { host, id, channel, outsideAddress } = options;
  const metrics = Metrics.ofProcess({ channel, role, pool: options.pool });
  const identity = new Identity(options.root);
  const endpoint = new Endpoint(identity, (reason) => metrics.refusals.labels(reason).inc(), { channel, track: 0 });
  if (options.gatewayKey) endpoint.originKey = originKeyOf(options.gatewayKey);
  metrics.gauge("certificateExpiry", () => (identity.credential?.expiresAtMs ?? 0) / 1000);
  const http = await serveHttp({
    host: boundFor(host),
    port: options.httpPort,
    registry: metrics.exposition,
    isReady,
    log,
  });
  const https = options.https && (await serveHttps(http, options.https, metrics, log));
  const grpc = await endpoint.listen(boundFor(host), options.grpcPort);
  const ports = { http: http.port, grpc, ...(https && { https: https.port }) };
  // Two sources on one machine share this address, so a source listens there only while it is the active one.
  if (outsideAddress && role !== "source") await listenOutside(endpoint, outsideAddress);
  const machine = new Machine(host !== undefined && isLoopback(host));
  if (options.portMapping) await machine.mapPort(grpc, log);

  const close = (): void => {
    endpoint.close();
    http.close();
    https?.certificate.close();
  };
  const address = joinAddress(host ?? "localhost", ports.grpc);
  const contact = { id, role, address, key: identity.key, approach: Contact_Approach.DIRECT, relays: [] };
  let fail: Pod["fail"] = () => undefined;
  const failed = new Promise<string>((resolve) => (fail = resolve));
  return {
    options,
    contact,
    ports,
    certificate: https?.certificate,
    endpoint,
    machine,
    uploadShares: new UploadShares(),
    leftover: new Leftover(),
    handlers: http.handlers,
    httpDrain: http,
    metrics,
    log,
    failed,
    fail,
    guard: UNGUARDED,
    applyDenyList: (denyList) => endpoint.applyDenyList(denyList),
    close,
  };
}

/** Listens for outside edges as well, until the signal aborts. */
export async function listenOutside(endpoint: Endpoint, address: string, signal?: AbortSignal): Promise<void> {
  const { host, port } = splitAddress(address);
  await endpoint.listen(isLoopback(host) ? host : undefined, port, "spec.outside", signal);
}
