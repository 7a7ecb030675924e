import type { Heartbeat, Join, PeerMessage } from "../../../proto/generated/halocast/v1/session.ts";
import { TokenBucket } from "../../../common/base/token-bucket.ts";
import { backoffMs, jittered } from "../../../common/base/backoff.ts";
import { heartbeatIntervalMs } from "../../../common/model/peer-timing.ts";
import type { PeerContext } from "./shared/context.ts";

/**
 * The backoff after a closed session. It is short, because a restarted source delivers nothing until its peers are back.
 */
const RETRY = { firstMs: 100, longestMs: 500 };
/** The backoff after a silence. The registrar may then be overloaded, and each try costs it a handshake. */
const RETRY_AFTER_SILENCE = { firstMs: 250, longestMs: 4000 };
/** The budget for quick tries in a row, which covers a restart of the source, and the wait once that is spent. */
const TRIES = { quick: 100, thenWaitMs: 3000 };
/** A registrar that answers nothing for this long is gone, whatever the socket says, unless either end is overloaded. */
const SILENCE_MS = { usual: 4000, overloaded: 12_000 };

/**
 * The rate limit on fault reports. Other peers cause them, and must not be able to make this peer flood the registrar.
 */
const REPORT_RATE = { burst: 1000, perSecond: 400 };
const FAULT_REPORTS = new Set(["stallReport", "report", "leaderVerdict", "misconductReport"]);

type Context = Pick<PeerContext, "contact" | "random" | "overload" | "emit">;

/** Composes the messages that a session sends by itself. */
interface Messages {
  join(nowMs: number): Join;
  heartbeat(nowMs: number): Heartbeat;
}

/** Keeps a session open to the registrar. Times are on the peer's own clock. */
export class RegistrarSession {
  readonly #peer: Context;
  readonly #messages: Messages;
  readonly #reportTokens = new TokenBucket();
  #state: "closed" | "joining" | "joined" = "closed";
  #dueAtMs = -Infinity;
  #heardAtMs = 0;
  #nowMs = 0;
  #failures = 0;
  #silences = 0;
  #silenceMs = SILENCE_MS.usual;
  #heartbeatMs = 1000;

  constructor(peer: Context, messages: Messages) {
    this.#peer = peer;
    this.#messages = messages;
  }

  get isJoined(): boolean {
    return this.#state === "joined";
  }

  setLatency(latencyMs: number): void {
    this.#heartbeatMs = heartbeatIntervalMs(latencyMs);
  }

  onMessage(nowMs: number): void {
    if (this.#state === "joining") this.#dueAtMs = nowMs;
    this.#state = "joined";
    this.#failures = this.#silences = 0;
    this.#heardAtMs = nowMs;
    this.#silenceMs = this.#peer.overload.isOngoing ? SILENCE_MS.overloaded : SILENCE_MS.usual;
  }

  onClosed(nowMs: number): void {
    this.#retryAfter(backoffMs(RETRY, this.#failures++), nowMs);
  }

  send(body: PeerMessage["body"]): void {
    const weight = body?.$case === "leaderVerdict" ? body.value.links.length : 1;
    if (FAULT_REPORTS.has(body?.$case ?? "") && !this.#reportTokens.take(REPORT_RATE, this.#nowMs, weight)) return;
    if (this.#state !== "closed") this.#peer.emit({ type: "sendToRegistrar", message: { body } });
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#nowMs = nowMs;
    if (this.#peer.overload.isOngoing) this.#silenceMs = SILENCE_MS.overloaded;
    if (nowMs < this.#dueAtMs) return this.#dueAtMs;
    if (this.#state === "closed") {
      this.#state = "joining";
      this.#heardAtMs = nowMs;
      this.#dueAtMs = nowMs + this.#silenceMs;
      this.#peer.emit({ type: "openSession" });
      this.send({ $case: "join", value: this.#messages.join(nowMs) });
    } else if (nowMs - this.#heardAtMs >= this.#silenceMs && this.#peer.contact.role !== "source") {
      // The source is exempt: it shares a process with the registrar, so silence only means that both were paused.
      this.#peer.emit({ type: "closeSession" });
      this.#retryAfter(backoffMs(RETRY_AFTER_SILENCE, this.#silences++), nowMs);
    } else {
      this.#dueAtMs = nowMs + this.#heartbeatMs;
      this.send({ $case: "heartbeat", value: this.#messages.heartbeat(nowMs) });
    }
    return this.#dueAtMs;
  }

  #retryAfter(waitMs: number, nowMs: number): void {
    const leastMs = this.#failures <= TRIES.quick ? 0 : TRIES.thenWaitMs;
    this.#state = "closed";
    this.#dueAtMs = nowMs + jittered(Math.max(waitMs, leastMs), this.#peer.random);
  }
}
