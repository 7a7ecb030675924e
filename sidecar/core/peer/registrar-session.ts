import type {
  Heartbeat,
  Join,
  PeerConfig,
  PeerMessage,
  RegistrarMessage,
} from "../../../proto/generated/halocast/v1/session.ts";
import { TokenBucket } from "../../../common/base/token-bucket.ts";
import { backoffMs, jittered } from "../../../common/base/backoff.ts";
import { IDLE_HEARTBEAT_MS } from "../../../common/model/demand.ts";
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

/** A peer that has a session with a standby waits this long before it dials again, since a takeover needs no dial. */
const TAKEOVER_WAIT_MS = 600;

/** The most time between heartbeats while the source has no input. An idle edge refuses players until it hears of input. */
const NO_INPUT_HEARTBEAT_MS = 1000;

/** The registrar is overdue when it has said nothing for this long after a heartbeat, beyond two round trips. */
const OVERDUE_MS = 350;

/**
 * A source with a lower epoch than the peer's has been fenced, and is refused. But a source that restarts on a machine
 * whose clock is behind has one too, so a peer that has had no registrar for this long takes any.
 */
const FENCE_MS = 10_000;

/**
 * The rate limit on fault reports. Other peers cause them, and must not be able to make this peer flood the registrar.
 */
const REPORT_RATE = { burst: 1000, perSecond: 400 };
const FAULT_REPORTS = new Set(["stallReport", "report", "leaderVerdict", "misconductReport"]);

type Context = Pick<PeerContext, "contact" | "random" | "clock" | "overload" | "emit">;

/** Composes the messages that a session sends by itself. */
interface Messages {
  join(nowMs: number): Join;
  heartbeat(nowMs: number): Heartbeat;
}

/**
 * Keeps a session open to the registrar, at whichever of the sources' addresses answers. The source's own peer opens one
 * only when it is told to `reopen`. Times are on the peer's own clock.
 */
export class RegistrarSession {
  /** Whether a standby could take this peer over without a dial. */
  hasStandby = false;
  readonly #peer: Context;
  readonly #messages: Messages;
  readonly #reportTokens = new TokenBucket();
  /** A session is `refused` from a fenced source's Welcome until the next is opened. */
  #state: "closed" | "refused" | "joining" | "joined" = "closed";
  /** The addresses to try in turn. The first is the one that the peer was started with. */
  #addresses: readonly (string | undefined)[] = [undefined];
  #address: string | undefined;
  #activeAddress: string | undefined;
  #dueAtMs: number;
  #heardAtMs = 0;
  /** When a registrar was last heard, on this session or an earlier one. */
  #memberAtMs = -Infinity;
  /** When the oldest heartbeat went out after which the registrar has said nothing. */
  #unansweredSinceMs = Infinity;
  #isLossUnconfirmed = false;
  #isPromoted = false;
  #nowMs = 0;
  #failures = 0;
  #silences = 0;
  #silenceMs = SILENCE_MS.usual;
  #heartbeatMs = 1000;
  #isIdle = false;

  constructor(peer: Context, messages: Messages) {
    this.#peer = peer;
    this.#messages = messages;
    this.#dueAtMs = this.#isOwn ? Infinity : -Infinity;
  }

  get isJoined(): boolean {
    return this.#state === "joined";
  }

  /** Whether the session was an idle one with a standby, until that took over. */
  get isPromoted(): boolean {
    return this.#isPromoted;
  }

  /** Whether the peer lacks a registrar, and has no session with a standby that would spare it a dial. */
  get mustDial(): boolean {
    return !this.isJoined && !this.hasStandby && !this.#isPromoted;
  }

  /** The time from which the peer lacks a registrar, unless one answers first. */
  get overdueAtMs(): number {
    if (!this.isJoined) return this.#state === "joining" ? this.#heardAtMs + OVERDUE_MS : -Infinity;
    return this.#unansweredSinceMs + OVERDUE_MS + 2 * this.#peer.clock.meanRoundTripMs;
  }

  /**
   * Whether a session has ended that the registrar was answering, and no other has been tried yet. That happens to a peer
   * that was paused, so it is no sign that the registrar is out of reach.
   */
  get isLossUnconfirmed(): boolean {
    return this.#isLossUnconfirmed;
  }

  configure({ latencyMs, sources }: PeerConfig): void {
    this.#heartbeatMs = heartbeatIntervalMs(latencyMs);
    if (!sources) return;
    this.#addresses = [...new Set([undefined, sources.active, ...sources.standbys])];
    this.#activeAddress = sources.active;
  }

  /** Slows the heartbeats of an idle edge, or speeds them up again at once. */
  setIdle(isIdle: boolean, nowMs: number): void {
    if (this.#isIdle && !isIdle && this.isJoined) {
      this.hurry(nowMs);
      this.#heardAtMs = Math.min(nowMs, this.#unansweredSinceMs);
    }
    this.#isIdle = isIdle;
  }

  /** Has an idle edge send its next heartbeat now, to learn whether the registrar still answers. */
  hurry(nowMs: number): void {
    if (this.#isIdle && this.isJoined) this.#dueAtMs = Math.min(this.#dueAtMs, nowMs);
  }

  /** Takes a message, and returns false if it is to be ignored because its source is fenced. `epoch` is the peer's own. */
  onMessage({ body }: RegistrarMessage, epoch: number | undefined, nowMs: number): boolean {
    if (body?.$case === "welcome" && body.value.epoch < (epoch ?? 0) && nowMs - this.#memberAtMs < FENCE_MS) {
      this.#peer.emit({ type: "closeSession", reason: "another source has taken over from this one" });
      this.#retryAfter(backoffMs(RETRY, this.#failures++), nowMs);
      this.#state = "refused";
    }
    if (this.#state === "refused") return false;
    if (this.#state === "joining") this.#dueAtMs = nowMs;
    if (body?.$case === "heartbeatAck" && body.value.hasInput === false)
      this.#dueAtMs = Math.min(this.#dueAtMs, nowMs + NO_INPUT_HEARTBEAT_MS);
    this.#state = "joined";
    this.#failures = this.#silences = 0;
    this.#heardAtMs = this.#memberAtMs = nowMs;
    this.#unansweredSinceMs = Infinity;
    this.#silenceMs = this.#peer.overload.isOngoing ? SILENCE_MS.overloaded : SILENCE_MS.usual;
    return true;
  }

  onClosed(nowMs: number): void {
    const waitMs = backoffMs(RETRY, this.#failures++);
    const address = this.#address;
    const wasJoined = this.isJoined;
    this.#retryAfter(wasJoined && this.hasStandby ? TAKEOVER_WAIT_MS : waitMs, nowMs);
    // The same source is tried once more, since only its registrar's process may have ended. A shared address could
    // lead to a standby, which would forward the session, and take it along when it is lost.
    if (wasJoined) this.#address = this.hasStandby ? this.#activeAddress : address;
  }

  /** Opens a new session at the next `advance`. */
  reopen(): void {
    if (this.#isOpen) this.#peer.emit({ type: "closeSession", reason: "" });
    this.#state = "closed";
    this.#dueAtMs = -Infinity;
  }

  /** Leaves the present registrar, and joins on the session with a standby that has taken over. */
  promote(address: string, nowMs: number): void {
    this.#address = address;
    this.#isPromoted = true;
    this.#peer.emit({ type: "promoteStandby", address });
    this.#join(nowMs);
  }

  send(body: PeerMessage["body"]): void {
    const weight = body?.$case === "leaderVerdict" ? body.value.links.length : 1;
    if (FAULT_REPORTS.has(body?.$case ?? "") && !this.#reportTokens.take(REPORT_RATE, this.#nowMs, weight)) return;
    if (this.#isOpen) this.#peer.emit({ type: "sendToRegistrar", message: { body } });
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#nowMs = nowMs;
    if (this.#peer.overload.isOngoing) this.#silenceMs = SILENCE_MS.overloaded;
    if (nowMs < this.#dueAtMs) return this.#dueAtMs;
    if (!this.#isOpen) {
      this.#peer.emit({ type: "openSession", address: this.#address });
      this.#join(nowMs);
    } else if (nowMs - this.#silentSinceMs >= this.#silenceMs && !this.#isOwn) {
      this.#peer.emit({ type: "closeSession", reason: "the registrar is silent" });
      // A standby can forward the next session past a partition, so the round of addresses begins again, with the standbys.
      if (this.hasStandby && this.#address === this.#activeAddress) this.#address = undefined;
      this.#retryAfter(backoffMs(RETRY_AFTER_SILENCE, this.#silences++), nowMs);
    } else {
      this.#dueAtMs = nowMs + (this.#isIdle ? IDLE_HEARTBEAT_MS : this.#heartbeatMs);
      this.#unansweredSinceMs = Math.min(this.#unansweredSinceMs, nowMs);
      this.send({ $case: "heartbeat", value: this.#messages.heartbeat(nowMs) });
    }
    return this.#dueAtMs;
  }

  /** An idle edge hears nothing between its heartbeats, so only an unanswered one begins a silence. */
  get #silentSinceMs(): number {
    return this.#isIdle && this.isJoined ? this.#unansweredSinceMs : this.#heardAtMs;
  }

  /** Whether this is the source's own peer. The source watches its registrar by other means. */
  get #isOwn(): boolean {
    return this.#peer.contact.role === "source";
  }

  get #isOpen(): boolean {
    return this.#state === "joining" || this.#state === "joined";
  }

  /** The address to try after a failure. The list is gone through from its end, where the standbys are. */
  get #nextAddress(): string | undefined {
    return this.#addresses.at(Math.max(0, this.#addresses.indexOf(this.#address)) - 1);
  }

  #join(nowMs: number): void {
    this.#state = "joining";
    this.#isLossUnconfirmed = false;
    this.#heardAtMs = nowMs;
    this.#dueAtMs = nowMs + this.#silenceMs;
    this.send({ $case: "join", value: this.#messages.join(nowMs) });
  }

  #retryAfter(waitMs: number, nowMs: number): void {
    const leastMs = this.#failures <= TRIES.quick ? 0 : TRIES.thenWaitMs;
    this.#isLossUnconfirmed = this.isJoined && (nowMs < this.overdueAtMs || this.#peer.overload.isOngoing);
    this.#state = "closed";
    this.#isPromoted = false;
    this.#address = this.#nextAddress;
    this.#dueAtMs = this.#isOwn ? Infinity : nowMs + jittered(Math.max(waitMs, leastMs), this.#peer.random);
  }
}
