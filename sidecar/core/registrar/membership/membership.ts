import type { Demand } from "../../../../proto/generated/halocast/v1/demand.ts";
import type { Join, PeerMessage, Term } from "../../../../proto/generated/halocast/v1/session.ts";
import { isOutside } from "../../../../common/model/credential.ts";
import { SUCCESSOR_WAIT_MS } from "../../../../common/model/peer-timing.ts";
import { isRented } from "../../../../common/model/role.ts";
import { PROTOCOL_VERSION } from "../../protocol/protocol-version.ts";
import { hmacKeyOf } from "../../protocol/report-hmac.ts";
import type { OutsideEdges } from "../discovery/outside-edges.ts";
import type { Probes } from "../evidence/probes.ts";
import type { Demotion } from "../health/demotion.ts";
import type { FaultLocaliser } from "../health/fault-localiser.ts";
import type { LoadShedding } from "../health/load-shedding.ts";
import type { Profiler } from "../health/profiler.ts";
import type { LogPosition } from "../placement/log-position.ts";
import type { Placement } from "../placement/placement.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Admission, Origin } from "./admission.ts";
import { demandProblem, Demands } from "./demands.ts";
import type { DenyListState } from "./deny-list.ts";
import type { MediaSequenceRecovery } from "./media-sequence-recovery.ts";

interface Deps {
  readonly members: MemberTable;
  readonly outbox: Outbox;
  readonly tuning: Tuning;
  readonly outsideEdges: OutsideEdges;
  readonly log: LogPosition;
  readonly placement: Placement;
  readonly probes: Probes;
  readonly profiler: Profiler;
  readonly demotion: Demotion;
  readonly loadShedding: LoadShedding;
  readonly faultLocaliser: FaultLocaliser;
  readonly denyList: DenyListState;
  readonly admission: Admission;
  readonly sequenceRecovery: MediaSequenceRecovery;
  readonly lineage: readonly Term[];
  readonly secret: Uint8Array;
}

/**
 * Adds the peers that join, removes those that leave or are dropped, and tells the parts that keep state on them.
 * A cloud pod that is evicted drains make-before-break: it works on until another of its role has taken over, so a store
 * and its angels can be evicted together at no cost to viewers.
 */
export class Membership {
  readonly #deps: Deps;
  readonly #demands: Demands;
  /** The sessions that have not joined yet. */
  readonly #opened = new Map<number, Origin>();
  /** When each draining pod must go anyway. Invariant: the keys are the members whose status is `leaving`. */
  readonly #drainDeadlines = new Map<Member, number>();

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#demands = new Demands(deps.members, deps.placement);
  }

  opened(session: number, origin: Origin): void {
    this.#opened.set(session, origin);
  }

  /** Takes a session's first message, which must be a join. */
  hearFirst(session: number, body: PeerMessage["body"], nowMs: number): void {
    const origin = this.#opened.get(session);
    if (!origin) return;
    this.#opened.delete(session);
    const problem =
      body?.$case === "join" ? this.#join(session, origin, body.value, nowMs) : "a session begins with a join";
    if (problem) this.#deps.outbox.add({ type: "drop", session, id: origin.credential.id, reason: problem });
  }

  hearDemand(member: Member, demand: Demand, nowMs: number): void {
    if (member.role !== "edge") return;
    const problem = demandProblem(demand);
    if (problem) return this.drop(member, problem);
    this.#demands.hear(member, demand, nowMs);
  }

  leave(member: Member, nowMs: number): void {
    if (!this.#isNeeded(member, nowMs)) return this.#release(member);
    this.#deps.members.setStatus(member, "leaving");
    if (!this.#drainDeadlines.has(member)) this.#drainDeadlines.set(member, nowMs + SUCCESSOR_WAIT_MS);
  }

  closed(session: number): void {
    const member = this.#deps.members.bySession(session);
    this.#opened.delete(session);
    if (member) this.#remove(member);
  }

  drop(member: Member, reason: string): void {
    if (member.role === "source") return;
    this.#deps.outbox.add({ type: "drop", session: member.session, id: member.contact.id, reason });
    this.#remove(member);
  }

  /** Applies the demands that wait, and releases the draining pods whose time is up and the stores that are not needed. */
  advance(nowMs: number): void {
    this.#demands.advance(nowMs);
    for (const [pod, deadlineMs] of this.#drainDeadlines)
      if (nowMs >= deadlineMs || (pod.role === "store" && !this.#isNeeded(pod, nowMs))) this.#release(pod);
  }

  /** Returns the reason if the join is refused. */
  #join(session: number, origin: Origin, join: Join, nowMs: number): string | undefined {
    const { members, outbox, tuning, outsideEdges, placement, probes, profiler, demotion } = this.#deps;
    const { faultLocaliser, admission, sequenceRecovery } = this.#deps;
    const member = admission.admit(session, origin, join, tuning.settings, nowMs);
    if (typeof member === "string") {
      // The newcomer may be the same edge, back after a loss of power. Its old session then does not answer.
      const rival = admission.rivalOf(origin.credential);
      if (rival?.role === "edge") probes.checkAlive(rival, nowMs);
      return member;
    }
    const replaced = members.byId(member.contact.id);
    if (replaced) this.drop(replaced, "a peer of the same name has joined");
    members.add(member);
    for (const position of sequenceRecovery.accept(member, join.listed, nowMs))
      outbox.add({ type: "listed", position });
    this.#welcome(member, join, nowMs);
    if (isOutside(member.credential)) outsideEdges.joined(member, join.natStatus);
    demotion.joined(member, nowMs);
    faultLocaliser.loopLag(member, join.loopLagMs, nowMs);
    profiler.joined(member, join.uploadBps, nowMs);
    placement.join(member, join.resumption, nowMs);
    const predecessor = [...this.#drainDeadlines.keys()].find(({ role }) => role === member.role);
    if (predecessor && predecessor.role !== "store") this.#release(predecessor);
    return undefined;
  }

  #welcome(member: Member, { sentAtMs, resumption }: Join, nowMs: number): void {
    const { outbox, log, placement, denyList, lineage, secret } = this.#deps;
    const { epoch, publicKey } = lineage.at(-1) as Term;
    const start = (resumption && log.resumeAt(resumption)) ?? placement.start(nowMs);
    const welcome = {
      epoch,
      publicKey,
      hmacKey: hmacKeyOf(secret, member.session),
      start: start.sequence,
      startTimestampMs: start.timestampMs,
      heartbeatAck: log.heartbeatAck(sentAtMs, nowMs),
      protocolVersion: PROTOCOL_VERSION,
      hlsViewers: this.#deps.members.hlsViewersFor(member),
      lineage: { terms: [...lineage] },
    };
    outbox.tell(member, { $case: "welcome", value: welcome });
    outbox.tell(member, { $case: "denyList", value: denyList.current });
  }

  /**
   * Whether the swarm would suffer if this peer went now. An edge is never needed, since its load goes with it.
   * A new store lacks the blocks from before it joined, so the old one is needed until their deadlines have passed.
   */
  #isNeeded(member: Member, nowMs: number): boolean {
    const { store } = this.#deps.members;
    const { latencyMs, draining } = this.#deps.tuning.settings;
    if (member.status === "released") return false;
    if (store && member.role === "store") return member === store || nowMs < store.joinedAtMs + latencyMs;
    const isBusy = (member.heartbeat?.children ?? 0) > 0;
    return isRented(member.role) && isBusy && !draining.includes(member.contact.id);
  }

  /** Takes a peer out of the topology, and tells it that it may exit once its children have moved. */
  #release(member: Member): void {
    const { members, outbox, placement } = this.#deps;
    members.setStatus(member, "released");
    this.#drainDeadlines.delete(member);
    placement.update(member);
    outbox.tell(member, { $case: "release", value: {} });
  }

  #remove(member: Member): void {
    const { members, outsideEdges, placement, probes, demotion, loadShedding, faultLocaliser } = this.#deps;
    if (member.role === "source") return;
    members.delete(member);
    this.#drainDeadlines.delete(member);
    for (const part of [probes, faultLocaliser, demotion, loadShedding, outsideEdges]) part.left(member);
    placement.remove(member);
  }
}
