import { status, type ClientDuplexStream, type StatusObject } from "@grpc/grpc-js";
import { PoolClient, type PoolHeartbeat, type PoolMessage } from "../../proto/generated/halocast/v1/pool.ts";
import { backoffMs, jittered } from "../../common/base/backoff.ts";
import { GrpcConnection } from "../../common/grpc/client.ts";
import { POOL_HEARTBEAT_MS } from "../../common/model/pool.ts";
import { now, pause } from "../../common/process/alarm.ts";
import type { Endpoint } from "./endpoint.ts";
import { sourceFailureOf } from "./enrolment.ts";

const RETRY = { firstMs: 200, longestMs: 4000 };
const DIAL_MS = 5000;
/** How long a stopping edge waits for the registrar to read its last heartbeat. */
const LEAVE_MS = 1000;

export interface PoolListener {
  heartbeat(): PoolHeartbeat;
  onMessage(message: PoolMessage): void;
  onLost(reason: string): void;
  /** The registrar does not accept the edge's certificate. */
  onDistrusted(): void;
}

/**
 * Keeps an edge's session with its pool's registrar open. A session ends with the certificate that it began with, so
 * each new certificate opens the next one, which the registrar takes in place of the last.
 */
export class PoolSession {
  readonly #endpoint: Endpoint;
  readonly #registrar: string;
  readonly #listener: PoolListener;
  readonly #closing = new AbortController();
  /** The newest session. Invariant: only its messages and its end are reported. */
  #call: ClientDuplexStream<PoolHeartbeat, PoolMessage> | undefined;
  #sent = { summary: "", atMs: -Infinity };
  #failures = 0;
  #isLeaving = false;

  constructor(endpoint: Endpoint, registrar: string, listener: PoolListener) {
    this.#endpoint = endpoint;
    this.#registrar = registrar;
    this.#listener = listener;
    void this.#run();
  }

  /** Sends a heartbeat if one is due, or if the edge has news. Must be called once a second. */
  review(): void {
    const heartbeat = this.#listener.heartbeat();
    if (now() - this.#sent.atMs >= POOL_HEARTBEAT_MS - 500 || summaryOf(heartbeat) !== this.#sent.summary)
      this.#send(heartbeat);
  }

  /** Tells the registrar that the edge is stopping, and ends the session. */
  async leave(): Promise<void> {
    const call = this.#call;
    this.#call = undefined;
    this.#isLeaving = true;
    if (call) {
      const ended = new AbortController();
      call.once("status", () => ended.abort()).end({ ...this.#listener.heartbeat(), isLeaving: true });
      await pause(LEAVE_MS, ended.signal);
    }
    this.close();
  }

  close(): void {
    this.#call = undefined;
    this.#closing.abort();
  }

  async #run(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      const reason = await this.#session(signal).catch(
        (error: unknown) => sourceFailureOf(error, this.#registrar).reason,
      );
      if (this.#isLeaving) return;
      if (reason === undefined || signal.aborted) continue;
      this.#listener.onLost(reason);
      await pause(jittered(backoffMs(RETRY, this.#failures++), Math.random), signal);
    }
  }

  /** Holds one session. Resolves with the reason when it ends, or with nothing when there is a new certificate. */
  async #session(signal: AbortSignal): Promise<string | undefined> {
    const { identity } = this.#endpoint;
    await identity.certified(signal);
    const { credential } = identity;
    const dialling = AbortSignal.timeout(DIAL_MS);
    const socket = await this.#endpoint.dial(this.#registrar, { role: "source", mark: "registrar" }, "grpc", dialling);
    const grpc = await GrpcConnection.over(socket);
    const close = (): void => grpc.close();
    if (signal.aborted || identity.credential !== credential) return void close();
    signal.addEventListener("abort", close);
    const call = (this.#call = grpc.client(PoolClient).session());
    call.on("error", () => undefined);
    call.on("data", (message: PoolMessage) => {
      this.#failures = 0;
      if (call === this.#call) this.#listener.onMessage(message);
    });
    this.#send(this.#listener.heartbeat());
    return new Promise((resolve) => {
      const renewed = (): void => resolve(undefined);
      identity.once("certified", renewed);
      call.on("status", ({ code, details }: StatusObject) => {
        identity.off("certified", renewed);
        signal.removeEventListener("abort", close);
        close();
        if (call === this.#call && code === status.UNAUTHENTICATED) this.#listener.onDistrusted();
        if (call === this.#call) this.#call = undefined;
        resolve(details);
      });
    });
  }

  #send(heartbeat: PoolHeartbeat): void {
    this.#sent = { summary: summaryOf(heartbeat), atMs: now() };
    this.#call?.write(heartbeat);
  }
}

/** The part of a heartbeat whose change is news. The counts of blocks change all the time. */
function summaryOf({ state, unjoined, slates }: PoolHeartbeat): string {
  return JSON.stringify([
    state?.nat,
    state?.plays.map(({ channel, isPlaying }) => [channel, isPlaying]),
    unjoined,
    slates,
  ]);
}
