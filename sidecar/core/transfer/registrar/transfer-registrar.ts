import {
  LinkFault_Kind,
  type LinkFault,
  type TransferHeartbeat,
  type TransferPlan,
  type TransferReport,
  type TransferSettings,
} from "../../../../proto/generated/halocast/v1/transfer.ts";
import { reachOf } from "../../../../common/model/reachability.ts";
import type { Random } from "../../../../common/base/random.ts";
import { MAX_PEERS, MAX_PODS } from "../../../../common/model/channel-limits.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import { IDLE_HEARTBEAT_MS, MAX_FAULTS } from "../limits.ts";
import { Choreography } from "./choreography.ts";
import { Faults } from "./faults.ts";
import { LinkGraph } from "./link-graph.ts";
import { Member } from "./member.ts";
import { ExpectedEdges, progressOf } from "./progress.ts";

/** The time between rounds of planning: after a change, while edges are receiving, and when none is. */
const ROUND_MS = { unsettled: 100, busy: 500, idle: 5000 };
/** A round of a small swarm costs little, so a change waits only this long for each member. */
const GAP_MS_PER_MEMBER = 2;
/** A member is dropped when it has been silent for two heartbeats and this long. */
const SILENCE_MS = 10_000;
const MAX_PROBLEM_LENGTH = 300;
const MAX_DIGEST_LENGTH = 64;
const NO_PROOF: Uint8Array = new Uint8Array();

export type TransferRegistrarAction =
  { type: "tell"; session: number; plan: TransferPlan } | { type: "close"; session: number; reason: string };

/**
 * The registrar of one version's transfer. It links the members, decides the release, and reports. It stores nothing:
 * a new one learns all from the heartbeats. The driver reports events, then calls `advance` for the actions.
 */
export class TransferRegistrar {
  readonly #startedAtMs: number;
  readonly #releaseProof: Uint8Array;
  readonly #bySession = new Map<number, Member>();
  readonly #byId = new Map<string, Member>();
  readonly #faults = new Faults();
  readonly #graph = new LinkGraph(this.#faults);
  readonly #choreography: Choreography;
  readonly #expected = new ExpectedEdges();
  readonly #totals = { sourceSentBytes: 0, edgeSentBytes: 0, angelSentBytes: 0, angelReceivedBytes: 0 };
  /** The time between heartbeats that each member was last told. */
  readonly #heartbeatMs = new WeakMap<Member, number>();
  #settings: TransferSettings;
  #actions: TransferRegistrarAction[] = [];
  /** Whether a `Together` release has happened. It never goes back. */
  #isReleased = false;
  /** The most pages that an edge had at the source's last heartbeat, if that is more than the source had. */
  #mostPages = 0;
  #plannedAtMs = -Infinity;
  #roundAtMs: number;

  /** The proof is signed with the version's key, so that no edge can claim a release that has not happened. */
  constructor(settings: TransferSettings, releaseProof: Uint8Array, random: Random, nowMs: number) {
    this.#startedAtMs = this.#roundAtMs = nowMs;
    this.#releaseProof = releaseProof;
    this.#choreography = new Choreography(this.#graph, random);
    this.#settings = settings;
    this.configure(settings, nowMs);
  }

  get wakeAtMs(): number {
    return this.#roundAtMs;
  }

  configure(settings: TransferSettings, nowMs: number): void {
    if (settings.isTogether !== this.#settings.isTogether)
      for (const member of this.#byId.values()) {
        member.isTogether = settings.isTogether;
        this.#choreography.review(member);
        this.#graph.changed.add(member);
      }
    this.#settings = settings;
    if (settings.expected) this.#expected.expect(settings.expected.names);
    if (settings.isReleased) this.#release();
    this.#planSoon(nowMs);
  }

  /** Takes a heartbeat. The first of a session asks to join. */
  hear(session: number, record: PeerRecord, received: TransferHeartbeat, nowMs: number): void {
    const heartbeat = sanitised(received);
    const known = this.#bySession.get(session);
    const member = known ?? this.#join(session, record, heartbeat, nowMs);
    if (!member) return;
    const before = stateOf(member);
    const { sent, received: receivedBytes } = member.hear(heartbeat, nowMs);
    if (member.role === "angel") this.#totals.angelReceivedBytes += receivedBytes;
    this.#totals[
      member.role === "source" ? "sourceSentBytes" : member.role === "angel" ? "angelSentBytes" : "edgeSentBytes"
    ] += sent;
    if (isEqual(heartbeat.releaseProof, this.#releaseProof)) this.#release();
    if (member.role === "source") this.#countPages(member);
    for (const fault of heartbeat.faults) this.#onFault(member, fault, nowMs);
    if (known && before === stateOf(member)) return;
    this.#review(member, nowMs);
    this.#graph.changed.add(member);
  }

  /** Takes a change in how a member is reached. Links that it makes impossible are replaced. */
  update(session: number, record: PeerRecord, nowMs: number): void {
    const member = this.#bySession.get(session);
    if (!member) return;
    const placeOf = ({ site, record: { attributes } }: Member): string => `${site} ${reachOf(attributes)}`;
    const before = placeOf(member);
    member.record = record;
    if (placeOf(member) !== before) this.#choreography.remove(member);
    this.#graph.touch(member);
    this.#review(member, nowMs);
  }

  sessionClosed(session: number, nowMs: number): void {
    const member = this.#bySession.get(session);
    if (!member) return;
    this.#bySession.delete(session);
    this.#byId.delete(member.id);
    this.#expected.onLeft(member);
    this.#choreography.remove(member);
    this.#planSoon(nowMs);
  }

  advance(nowMs: number): TransferRegistrarAction[] {
    if (nowMs >= this.#roundAtMs) this.#round(nowMs);
    const actions = this.#actions;
    this.#actions = [];
    return actions;
  }

  report(nowMs: number): TransferReport {
    const members = [...this.#byId.values()];
    return {
      ...progressOf(members, this.#expected.list(members), nowMs),
      ...this.#totals,
      ageMs: nowMs - this.#startedAtMs,
      isReleased: this.#isReleased || !this.#settings.isTogether,
      faulty: this.#faults.list(),
    };
  }

  #round(nowMs: number): void {
    // Heartbeats wait in the sockets while this process is paused, so that time is held against no member.
    if (nowMs - this.#roundAtMs > 1000) for (const member of this.#byId.values()) member.heardAtMs = nowMs;
    for (const member of this.#byId.values())
      if (nowMs - member.heardAtMs > SILENCE_MS + 2 * (this.#heartbeatMs.get(member) ?? 0))
        this.#drop(member, "its heartbeats have stopped", nowMs);
    this.#faults.expire(nowMs);
    const isBusy = this.#choreography.plan(this.#byId.values(), this.#mostPages, nowMs);
    if (this.#isReleaseDue(nowMs)) this.#release();
    this.#sendPlans();
    this.#plannedAtMs = nowMs;
    const hasWork = this.#choreography.hasWork || this.#graph.changed.size > 0;
    this.#roundAtMs = nowMs + ROUND_MS[hasWork ? "unsettled" : isBusy ? "busy" : "idle"];
    if (this.#settings.deadlineMs > nowMs) this.#roundAtMs = Math.min(this.#roundAtMs, this.#settings.deadlineMs);
  }

  #sendPlans(): void {
    let left = 1000;
    for (const member of this.#graph.changed) {
      if (left-- === 0) return;
      this.#graph.changed.delete(member);
      const isIdle =
        member.role === "edge" && member.isComplete && [...member.receivers].every((each) => each.awaitsRelease);
      // A large swarm reports less often, so that the registrar hears at most 1,000 heartbeats a second.
      const heartbeatMs = isIdle ? IDLE_HEARTBEAT_MS : Math.max(500, this.#byId.size);
      // A member that was idle has until its next heartbeat under the old plan.
      if (heartbeatMs < (this.#heartbeatMs.get(member) ?? 0))
        member.heardAtMs = Math.max(member.heardAtMs, this.#roundAtMs);
      this.#heartbeatMs.set(member, heartbeatMs);
      const plan: TransferPlan = {
        ...this.#graph.linksOf(member),
        heartbeatMs,
        isTogether: this.#settings.isTogether,
        releaseProof: this.#isReleased && member.role === "edge" ? this.#releaseProof : NO_PROOF,
        mostPages: member.role === "source" ? this.#mostPages : 0,
      };
      this.#actions.push({ type: "tell", session: member.session, plan });
    }
  }

  #isReleaseDue(nowMs: number): boolean {
    const { isTogether, deadlineMs, releasesAtDeadline } = this.#settings;
    if (!isTogether || this.#isReleased) return false;
    const edges = this.#expected.list([...this.#byId.values()]);
    if (!edges.some(({ isComplete }) => isComplete)) return false;
    if (releasesAtDeadline && deadlineMs > 0 && nowMs >= deadlineMs) return true;
    return this.#expected.hasRoster && edges.every(({ isComplete }) => isComplete);
  }

  #release(): void {
    if (!this.#isReleased) this.#tellAll();
    this.#isReleased = true;
  }

  #join(session: number, record: PeerRecord, heartbeat: TransferHeartbeat, nowMs: number): Member | undefined {
    const earlier = this.#byId.get(record.id);
    if (earlier) this.#drop(earlier, "the peer has opened another session", nowMs);
    if (record.role === "edge" && this.#byId.size >= MAX_PEERS + MAX_PODS) {
      this.#actions.push({ type: "close", session, reason: `the distribution is full: it holds ${MAX_PEERS} edges` });
      return undefined;
    }
    const member = new Member(session, record, heartbeat, nowMs);
    member.isBarred = this.#faults.isBarred(member);
    member.isTogether = this.#settings.isTogether;
    this.#bySession.set(session, member);
    this.#byId.set(record.id, member);
    return member;
  }

  #countPages(source: Member): void {
    let most = 0;
    for (const { role, heartbeat } of this.#byId.values()) if (role === "edge") most = Math.max(most, heartbeat.pages);
    if (most <= source.heartbeat.pages) most = 0;
    if (most !== this.#mostPages) this.#graph.changed.add(source);
    this.#mostPages = most;
  }

  #onFault(reporter: Member, { peer: id, key, kind }: LinkFault, nowMs: number): void {
    const peer = this.#byId.get(id);
    if (peer?.record.key !== key || peer === reporter) return;
    // A failure on a link that is not planned is old news.
    if (kind !== LinkFault_Kind.INVALID && !reporter.senders.has(peer) && !peer.senders.has(reporter)) return;
    this.#faults.add(reporter, peer, kind, nowMs);
    peer.isBarred = this.#faults.isBarred(peer);
    this.#graph.unlink(peer, reporter);
    this.#graph.unlink(reporter, peer);
    this.#review(peer, nowMs);
    this.#review(reporter, nowMs);
  }

  #review(member: Member, nowMs: number): void {
    this.#choreography.review(member);
    this.#planSoon(nowMs);
  }

  /** The wait gathers the joins of a crowd into one round. */
  #planSoon(nowMs: number): void {
    const gapMs = Math.min(ROUND_MS.unsettled, GAP_MS_PER_MEMBER * this.#byId.size);
    this.#roundAtMs = Math.min(this.#roundAtMs, Math.max(nowMs + 10, this.#plannedAtMs + gapMs));
  }

  #tellAll(): void {
    for (const member of this.#byId.values()) this.#graph.changed.add(member);
  }

  #drop(member: Member, reason: string, nowMs: number): void {
    this.sessionClosed(member.session, nowMs);
    this.#actions.push({ type: "close", session: member.session, reason });
  }
}

/** What decides which links a member can have. */
function stateOf({ isReceiving, canSend, isComplete, awaitsRelease }: Member): number {
  return Number(isReceiving) + 2 * Number(canSend) + 4 * Number(isComplete) + 8 * Number(awaitsRelease);
}

/** A heartbeat whose figures can be added up, and whose text and lists are bounded. */
function sanitised(heartbeat: TransferHeartbeat): TransferHeartbeat {
  const clean = {
    ...heartbeat,
    problem: heartbeat.problem.slice(0, MAX_PROBLEM_LENGTH),
    damage: heartbeat.damage?.slice(0, MAX_PROBLEM_LENGTH),
    manifestDigest: heartbeat.manifestDigest?.slice(0, MAX_DIGEST_LENGTH),
    faults: heartbeat.faults.slice(0, MAX_FAULTS),
  };
  for (const key of [
    "describedBytes",
    "heldBytes",
    "uploadBps",
    "downloadBps",
    "sentBytes",
    "receivedBytes",
    "measuredUploadBps",
  ] as const)
    clean[key] = clean[key] > 0 ? Math.min(clean[key], Number.MAX_SAFE_INTEGER) : 0;
  return clean;
}

/** Compares in a time that does not depend on where the two differ. */
function isEqual(given: Uint8Array, secret: Uint8Array): boolean {
  if (given.length === 0 || given.length !== secret.length) return false;
  return given.reduce((difference, byte, index) => difference | (byte ^ (secret[index] ?? 0)), 0) === 0;
}
