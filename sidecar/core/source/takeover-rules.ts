import {
  SourceStatus_Input,
  type ActiveStatus,
  type SourceStatus,
} from "../../../proto/generated/halocast/v1/standby.ts";
import { NO_VOTES, type VoteCount } from "../protocol/vote-count.ts";
import { activeAmong, SILENCE_MS, type Siblings } from "./siblings.ts";

/** How long a new source of two replicas waits to be told of the other, before it takes itself for the only one. */
const DISCOVERY_MS = 3000;

/** How long a source leaves the next term to a sibling that is named for it, or better suited, before it acts itself. */
const PRECEDENCE_MS = 1500;

/**
 * How long a source that has just taken over may be silent. It is at its busiest then, and every peer still lacks blocks
 * and would confirm its loss. Its successor would fare no better, so two standbys would take the term from each other.
 */
const NEW_TERM_MS = 2000;

/** The time between rounds of pre-votes: while no source is active, and while one is that some peers do not reach. */
const ROUND_MS = { vacant: 200, cutOff: 1000 };

/** How long such a round runs before it counts. By then the active source has said if its registrar is merely slow. */
const VERDICT_MS = 150;

/** The share of the members that must be cut off from the active source, unless a cloud pod is. So many cannot be lying. */
const CUT_OFF_SHARE = 1 / 5;

/** A standby that has not heard the active source for this long begins a new log, since edges are far ahead of it. */
export const STALE_MS = 3000;

const FIRST_ROUND = { number: NO_VOTES.round, atMs: -Infinity, isVacant: false };

/** What a source that is not active is to do next. */
export type StandbyMove = { type: "claim" } | { type: "preVote"; round: number };

/**
 * Decides when a source that is not active takes over. There is no consensus: a term that two sources claim at once is
 * fenced by the higher epoch, and edges splice the two. The pre-votes only keep a standby that is itself cut off from
 * disturbing a source that works. Times are on the source's own clock.
 */
export class TakeoverRules {
  readonly #siblings: Siblings;
  readonly #startedAtMs: number;
  #counted: VoteCount = NO_VOTES;
  #round = FIRST_ROUND;
  /** When an active source was last heard, and its epoch and members then. */
  #lastActive: { atMs: number; epoch: number; members: number } | undefined;
  /** When this source last saw one term follow another. */
  #takeoverAtMs = -Infinity;

  constructor(siblings: Siblings, nowMs: number) {
    this.#siblings = siblings;
    this.#startedAtMs = nowMs;
  }

  /** The peers that have a session with this source. */
  get peers(): number {
    return this.#counted.peers;
  }

  /** Whether this source has heard of an active one, or been it. */
  get hasKnownActive(): boolean {
    return this.#lastActive !== undefined;
  }

  /** How long ago an active source was last heard. */
  vacantForMs(nowMs: number): number {
    return nowMs - (this.#lastActive?.atMs ?? this.#startedAtMs);
  }

  /** Whether the active source has only just taken over, so that its silence is no reason to replace it. */
  isTermNew(nowMs: number): boolean {
    return nowMs - this.#takeoverAtMs < NEW_TERM_MS;
  }

  onVotes(counted: VoteCount): void {
    this.#counted = counted;
  }

  /** Begins the rounds again with a new registrar process, whose count would otherwise never be of the current round. */
  resetVotes(): void {
    this.#counted = NO_VOTES;
    this.#round = FIRST_ROUND;
  }

  /** Notes that a source is active, be it this one. */
  onActive({ epoch, members }: ActiveStatus, nowMs: number): void {
    if (this.#lastActive && epoch !== this.#lastActive.epoch) this.#takeoverAtMs = nowMs;
    this.#lastActive = { atMs: nowMs, epoch, members };
  }

  decide(own: SourceStatus, replicas: number, nowMs: number): StandbyMove | undefined {
    const live = this.#siblings.live(nowMs);
    const { active } = activeAmong(live) ?? {};
    if (active) return this.#whileActive(active, own, nowMs);
    if (live.some(({ successor }) => successor === own.address)) return { type: "claim" };
    const isDeferring = this.vacantForMs(nowMs) < SILENCE_MS + PRECEDENCE_MS;
    if (isDeferring && (own.successor || live.some((other) => other.successor || precedes(other, own))))
      return undefined;
    const isYoung = !this.#lastActive && nowMs - this.#startedAtMs < DISCOVERY_MS;
    const hasSilent = this.#siblings.hasSilent(nowMs);
    if (isYoung && (hasSilent || (replicas > 1 && this.#siblings.addresses.length === 0))) return undefined;
    if (hasSilent && this.isTermNew(nowMs)) return undefined;
    // A source that is known to have ended needs no witness, and one that had no members can have none.
    if (!hasSilent || this.#lastActive?.members === 0) return { type: "claim" };
    if (this.#round.isVacant && this.#isVacancyConfirmed(nowMs)) return { type: "claim" };
    const isDue = !this.#round.isVacant || nowMs - this.#round.atMs >= this.#nextRoundMs;
    return isDue ? this.#beginRound(true, nowMs) : undefined;
  }

  /**
   * Whether the peers confirm that a silent source is lost. One witness is enough while a takeover costs no byte. Later
   * it costs every viewer a discontinuity, which a newcomer's join or a pause of the input must not cause.
   */
  #isVacancyConfirmed(nowMs: number): boolean {
    const isCostly = this.vacantForMs(nowMs) >= STALE_MS && this.peers > 0;
    return isCostly ? isCredible(this.#votes, this.peers) : this.#votes.withoutStream > 0;
  }

  /** Takes over from a source that this one hears, but that more peers are cut off from than would be from this one. */
  #whileActive({ members, isRegistrarSlow }: ActiveStatus, own: SourceStatus, nowMs: number): StandbyMove | undefined {
    const { votes, cutOffEdges, cutOffPods } = this.#votes;
    if (this.#round.isVacant) this.#round = { ...this.#round, isVacant: false };
    if (cutOffEdges + cutOffPods === 0) return undefined;
    if (nowMs - this.#round.atMs >= ROUND_MS.cutOff) return this.#beginRound(false, nowMs);
    if (nowMs - this.#round.atMs < VERDICT_MS) return undefined;
    const isGain = cutOffEdges + cutOffPods > members - votes;
    const isAble = own.isFollowing && own.input !== SourceStatus_Input.NONE && !own.isLeaving;
    return isCredible(this.#votes, members) && isGain && isAble && !isRegistrarSlow ? { type: "claim" } : undefined;
  }

  /** The votes of the current round. */
  get #votes(): VoteCount {
    return this.#counted.round === this.#round.number ? this.#counted : NO_VOTES;
  }

  /** Rounds follow one another quickly only in the first moments, since each sends a message to every peer. */
  get #nextRoundMs(): number {
    const isFresh = this.#round.atMs - (this.#lastActive?.atMs ?? -Infinity) < ROUND_MS.cutOff;
    return isFresh ? ROUND_MS.vacant : ROUND_MS.cutOff;
  }

  #beginRound(isVacant: boolean, nowMs: number): StandbyMove {
    this.#round = { number: this.#round.number + 1, atMs: nowMs, isVacant };
    return { type: "preVote", round: this.#round.number };
  }
}

/** Whether the peers that lack a registrar are too many, or too trusted, to be cheats. */
function isCredible({ cutOffEdges, cutOffPods }: VoteCount, peers: number): boolean {
  return cutOffPods > 0 || cutOffEdges > CUT_OFF_SHARE * peers;
}

/** Whether one source is better suited to the next term than another. Every source comes to the same order. */
export function precedes(one: SourceStatus, other: SourceStatus): boolean {
  const merits = ({ isLeaving, isFollowing, input, hasSameBytes }: SourceStatus): number[] =>
    [!isLeaving, isFollowing, input, hasSameBytes].map(Number);
  const [ours, theirs] = [merits(one), merits(other)];
  const index = ours.findIndex((merit, at) => merit !== theirs[at]);
  return index < 0 ? one.address < other.address : (ours[index] ?? 0) > (theirs[index] ?? 0);
}
