import { SourceStatus_Input, type ActiveStatus } from "../../../proto/generated/halocast/v1/standby.ts";
import { counted } from "../../../common/base/wording.ts";
import type { ActiveSource } from "./siblings.ts";

/** A standby's input is taken to have unlike bytes once it has matched none of so many segments, or for this long. */
const COMPARISON = { segments: 2, leastMs: 1500, mostMs: 15_000 };

/**
 * How long a standby waits for all members to connect, since some may have no way to reach it. After that it is ready
 * while it lacks at most this share of them, or one. A peer that has just joined is among those.
 */
const PEERS = { waitMs: 5000, missingShare: 0.1 };

export const INPUT_OBSTACLES = {
  none: "it has no input",
  backup: "it has only the backup",
  impaired: "its input has a fault",
};

/** What a standby knows of itself. */
export interface StandbyFacts {
  /** The source that it follows, if it hears one. */
  readonly active: ActiveSource | undefined;
  readonly input: SourceStatus_Input;
  readonly isImpaired: boolean;
  readonly hasSameBytes: boolean;
  readonly awaitsEncoder: boolean;
  readonly hasCheckpoint: boolean;
  readonly hasRegistrar: boolean;
  readonly isTermNew: boolean;
  /** The peers that have a session with it. */
  readonly peers: number;
}

/** Works out whether a standby could take over, and if not, why. Times are on its own clock. */
export class StandbyReadiness {
  /** What keeps the standby from following the active source. It is empty if nothing does. */
  #unprepared = "it has not found the active source";
  #lack = "";
  #followingSinceMs: number | undefined;
  /** The comparison of the standby's input with the log, which lasts while both sources have input. */
  #comparison: { sinceMs: number; segments: number } | undefined;
  #lackedInput = false;
  #lacksPeers = false;
  #hasBeenReady = false;

  get isFollowing(): boolean {
    return this.#unprepared === "";
  }

  /** Whether the source has been able to carry on. It stays ready after that, so that a rollout does not go back. */
  get hasBeenReady(): boolean {
    return this.#hasBeenReady;
  }

  /** Whether too many members had no session with the standby when it last heard the active source. */
  get lacksPeers(): boolean {
    return this.#lacksPeers;
  }

  /** Why the standby could not take over now, or nothing if it could. */
  get obstacle(): string {
    return this.#unprepared || this.#lack;
  }

  /**
   * Notes that the source publishes. One that has taken over although it lacked the input becomes ready only when it has
   * that. Otherwise a crash during a blocked rollout would let the rollout remove the source that works.
   */
  onPublishing(input: SourceStatus_Input): void {
    this.#hasBeenReady ||= !this.#lackedInput || input === SourceStatus_Input.FIRST;
  }

  /** Counts a segment that the log has begun. */
  onSegment(): void {
    if (this.#comparison) this.#comparison.segments++;
  }

  /** Begins again, for a source that has just been the active one. */
  reset(): void {
    this.#unprepared = "it has only just handed over";
    this.#followingSinceMs = this.#comparison = undefined;
  }

  review(facts: StandbyFacts, nowMs: number): void {
    const { active, input, awaitsEncoder, peers } = facts;
    if (!active) {
      // `isFollowing` stays as it was, because it decides which standby takes the vacant term.
      this.#lack = "it does not hear the active source";
      return;
    }
    this.#followingSinceMs ??= nowMs;
    const bothHaveInput = Math.min(input, active.input) > Number(SourceStatus_Input.NONE);
    this.#comparison = bothHaveInput ? (this.#comparison ?? { sinceMs: nowMs, segments: 0 }) : undefined;
    this.#unprepared = this.#whyUnprepared(facts, active.active, nowMs);
    const { modernMembers } = active.active;
    const lacksInput = input < active.input && !awaitsEncoder;
    const lacksPeers = modernMembers - peers > Math.max(1, PEERS.missingShare * modernMembers);
    const ofInput = input === SourceStatus_Input.NONE ? INPUT_OBSTACLES.none : INPUT_OBSTACLES.backup;
    const ofPeers = `only ${peers} of ${counted(modernMembers, "peer")} can reach it`;
    const isImpaired = facts.isImpaired && !active.isImpaired && !facts.hasSameBytes;
    this.#lack = lacksInput ? ofInput : isImpaired ? INPUT_OBSTACLES.impaired : lacksPeers ? ofPeers : "";
    if (facts.isTermNew) this.#lack ||= "the active source has only just taken over";
    this.#lackedInput = lacksInput;
    this.#lacksPeers = lacksPeers;
    this.#hasBeenReady ||= this.isFollowing && !lacksInput;
  }

  #whyUnprepared(facts: StandbyFacts, { modernMembers }: ActiveStatus, nowMs: number): string {
    if (!facts.hasRegistrar) return "its registrar process is starting";
    if (!facts.hasCheckpoint) return "it is still copying the active source's state";
    if (!facts.hasSameBytes && this.#isComparing(nowMs)) return "it is still comparing its input with the stream";
    const isEarly = nowMs - (this.#followingSinceMs ?? nowMs) < PEERS.waitMs;
    return isEarly && facts.peers < modernMembers ? "the peers are still connecting to it" : "";
  }

  #isComparing(nowMs: number): boolean {
    if (!this.#comparison) return false;
    const forMs = nowMs - this.#comparison.sinceMs;
    return forMs < (this.#comparison.segments < COMPARISON.segments ? COMPARISON.mostMs : COMPARISON.leastMs);
  }
}
