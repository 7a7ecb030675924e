import type { Server as GrpcServer } from "@grpc/grpc-js";
import type { Router } from "express";
import { isIPv6 } from "node:net";
import type { Logger } from "pino";
import type { Contact } from "../../proto/generated/halocast/v1/session.ts";
import { Metrics } from "../metrics.ts";
import type { Role } from "../overlay/role.ts";
import { joinAddress, listen, MAX_STEERING_BYTES, newServer } from "../transport/grpc.ts";
import { serveHttp } from "./http-server.ts";

/** What every role is told. */
export interface PodOptions {
  readonly channel: string;
  readonly name: string;
  /** The address at which peers reach this pod. */
  readonly host: string;
  readonly httpPort: number;
  readonly grpcPort: number;
  readonly publicKey: string;
}

/** What every role has: its two servers, its metrics and its log. */
export interface Pod {
  readonly options: PodOptions;
  readonly contact: Contact;
  readonly ports: { http: number; grpc: number };
  readonly grpc: GrpcServer;
  readonly routes: Router;
  readonly metrics: Metrics;
  readonly log: Logger;
  /** Resolves with the reason when a role calls `fail`, because only a restart can help. */
  readonly failed: Promise<string>;
  fail(reason: string): void;
  close(): void;
}

/** A role, wired into a pod. */
export interface Running {
  readonly ready: boolean;
  /** Hands its work over, and resolves when the process may end. */
  drain(): Promise<void>;
  close(): void;
}

export async function openPod(role: Role, options: PodOptions, log: Logger, isReady: () => boolean): Promise<Pod> {
  const { host, name, channel } = options;
  const isLoopback = host === "::1" || host.startsWith("127.");
  const bindHost = isLoopback ? host : isIPv6(host) ? "::" : "0.0.0.0";
  const metrics = new Metrics(channel, role);
  const http = await serveHttp({ host: bindHost, port: options.httpPort, registry: metrics.registry, isReady, log });
  const grpc = newServer(role === "source" ? MAX_STEERING_BYTES : undefined);
  const ports = { http: http.port, grpc: await listen(grpc, bindHost, options.grpcPort) };

  const close = (): void => {
    grpc.forceShutdown();
    http.close();
  };
  const contact = { id: name, role, address: joinAddress(host, ports.grpc) };
  let fail: Pod["fail"] = () => undefined;
  const failed = new Promise<string>((resolve) => (fail = resolve));
  return { options, contact, ports, grpc, routes: http.routes, metrics, log, failed, fail, close };
}
