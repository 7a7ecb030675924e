import type { PeerConfig, RegistrarMessage } from "../../../proto/generated/halocast/v1/session.ts";
import { isRented, type Role } from "../../../common/model/role.ts";
import { backoffMs, jittered } from "../../../common/base/backoff.ts";
import { splitRoute } from "../../../common/base/host-port.ts";
import type { PeerContext } from "./shared/context.ts";
import type { RegistrarSession } from "./registrar-session.ts";

/**
 * The backoff of a session with a standby. A shared address leads to the active source every other time, so it grows only
 * after so many tries that one peer in 4,000 needs them.
 */
const RETRY = { firstMs: 200, longestMs: 8000, quickTries: 12 };

/** A session that has had no answer within this time is given up. */
const ANSWER_MS = 4000;

/** The most standbys that a peer keeps a session with. A rollout of two replicas has two. */
const MAX_STANDBYS = 3;

/** A peer lacks blocks when it has had no new one for this long. */
const NO_BLOCKS_MS = 300;

/** How often a peer that lacks a registrar says so unasked. */
const COMPLAINT_MS = 500;

/**
 * How long a peer has to find its registrar and its parents again, after a gateway has brought its session with a standby
 * back. The lost gateway carried those too, so until then their absence says nothing of the active source.
 */
const AFTER_GATEWAY_MS = 2000;

interface Standby {
  state: "closed" | "opening" | "open";
  /** When to open the session, or to give up on opening it. */
  dueAtMs: number;
  failures: number;
  /** Until when the peer votes that it lacks nothing. It is absent until the session has first been open. */
  quietUntilMs?: number;
}

type Context = Pick<PeerContext, "contact" | "random" | "overload" | "window" | "emit" | "isWatching">;

/**
 * Keeps an idle session with each standby source. On it the peer tells the standby whether it still gets the stream, as
 * in Raft's pre-vote (Ongaro, 2014, 9.6), and learns of a takeover. Times are on the peer's own clock.
 */
export class StandbySessions {
  readonly #peer: Context;
  readonly #registrar: RegistrarSession;
  /** By address. */
  readonly #standbys = new Map<string, Standby>();
  #blockAtMs = -Infinity;
  #complaint = { atMs: -Infinity, isLossUnconfirmed: false };

  constructor(peer: Context, registrar: RegistrarSession) {
    this.#peer = peer;
    this.#registrar = registrar;
  }

  /** Takes the standbys' addresses from a config. */
  configure({ sources }: PeerConfig): void {
    const addresses = this.#peer.contact.role === "source" ? [] : (sources?.standbys.slice(0, MAX_STANDBYS) ?? []);
    for (const [address, { state }] of this.#standbys) {
      if (addresses.includes(address)) continue;
      if (state !== "closed") this.#peer.emit({ type: "closeStandby", address });
      this.#standbys.delete(address);
    }
    for (const address of addresses)
      if (!this.#standbys.has(address)) this.#standbys.set(address, { state: "closed", dueAtMs: 0, failures: 0 });
  }

  onBlock(nowMs: number): void {
    this.#blockAtMs = nowMs;
  }

  onMessage(address: string, { body }: RegistrarMessage, nowMs: number): void {
    const standby = this.#standbys.get(address);
    if (!standby || standby.state === "closed") return;
    if (body?.$case === "preVoteRequest") {
      const isBack = standby.state === "opening" && standby.quietUntilMs !== undefined;
      if (isBack && splitRoute(address).route) standby.quietUntilMs = nowMs + AFTER_GATEWAY_MS;
      standby.quietUntilMs ??= -Infinity;
      Object.assign(standby, { state: "open", dueAtMs: Infinity, failures: 0 });
      this.#registrar.hurry(nowMs);
      return this.#vote(address, nowMs);
    }
    if (body?.$case !== "takeover") return;
    // The address has led to this peer's own registrar, or to a fenced one.
    if (body.value.epoch <= (this.#peer.window.epoch ?? 0)) return this.#close(address, standby, nowMs);
    this.#standbys.delete(address);
    this.#registrar.promote(address, nowMs);
  }

  onClosed(address: string, nowMs: number): void {
    const standby = this.#standbys.get(address);
    if (standby) this.#retryLater(standby, nowMs);
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    let wakeAtMs = Infinity;
    let hasOpen = false;
    for (const [address, standby] of this.#standbys) {
      if (nowMs >= standby.dueAtMs && standby.state === "opening") this.#close(address, standby, nowMs);
      if (standby.state === "closed" && (standby.failures === 0 || nowMs >= standby.dueAtMs))
        this.#open(address, standby, nowMs);
      hasOpen ||= standby.state === "open";
      wakeAtMs = Math.min(wakeAtMs, standby.dueAtMs);
    }
    this.#registrar.hasStandby = hasOpen;
    return hasOpen ? Math.min(wakeAtMs, this.#complain(nowMs)) : wakeAtMs;
  }

  /** Tells the standbys if the registrar is overdue, and returns when it next may be. */
  #complain(nowMs: number): number {
    const { overdueAtMs, isLossUnconfirmed } = this.#registrar;
    const isNews = this.#complaint.isLossUnconfirmed && !isLossUnconfirmed;
    const dueAtMs = Math.max(overdueAtMs, isNews ? -Infinity : this.#complaint.atMs + COMPLAINT_MS);
    if (nowMs < dueAtMs) return dueAtMs;
    this.#complaint = { atMs: nowMs, isLossUnconfirmed };
    for (const [address, { state }] of this.#standbys) if (state === "open") this.#vote(address, nowMs);
    return nowMs + COMPLAINT_MS;
  }

  #vote(address: string, nowMs: number): void {
    const { contact, overload, emit, isWatching } = this.#peer;
    // An idle angel, helper or edge takes no blocks, and a peer that is short of CPU may not have read what it was sent.
    const lacksBlocks = !isRented(contact.role as Role) && isWatching() && nowMs - this.#blockAtMs > NO_BLOCKS_MS;
    const { overdueAtMs, isJoined, isLossUnconfirmed } = this.#registrar;
    const lacksRegistrar = nowMs >= overdueAtMs && !isLossUnconfirmed && !(isJoined && overload.isLagging);
    // An unconfirmed loss weighs as much as a lack of blocks, which counts only if the standby misses the source too.
    const isWitness = nowMs >= (this.#standbys.get(address)?.quietUntilMs ?? -Infinity);
    const value = {
      lacksBlocks: isWitness && (lacksBlocks || isLossUnconfirmed),
      lacksRegistrar: isWitness && lacksRegistrar,
    };
    const body = { $case: "preVote", value } as const;
    emit({ type: "sendToStandby", address, message: { body } });
  }

  #open(address: string, standby: Standby, nowMs: number): void {
    Object.assign(standby, { state: "opening", dueAtMs: nowMs + ANSWER_MS });
    this.#peer.emit({ type: "openStandby", address });
    this.#peer.emit({ type: "sendToStandby", address, message: { body: { $case: "standbyJoin", value: {} } } });
  }

  #close(address: string, standby: Standby, nowMs: number): void {
    this.#peer.emit({ type: "closeStandby", address });
    this.#retryLater(standby, nowMs);
  }

  #retryLater(standby: Standby, nowMs: number): void {
    standby.state = "closed";
    standby.dueAtMs =
      nowMs + jittered(backoffMs(RETRY, Math.max(0, standby.failures++ - RETRY.quickTries)), this.#peer.random);
  }
}
