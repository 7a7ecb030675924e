import type { Overflow } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Join, PeerMessage } from "../../../../proto/generated/halocast/v1/session.ts";
import { isOutside } from "../../../../common/model/credential.ts";
import { PROTOCOL_VERSION } from "../../protocol/protocol-version.ts";
import { isRented } from "../../../../common/model/role.ts";
import type { RegistrarAction } from "../state/actions.ts";
import { Admission, type Origin } from "./admission.ts";
import type { Blacklist } from "./blacklist.ts";
import type { DenyListState } from "./deny-list.ts";
import type { Health } from "../health/health.ts";
import { MediaSequenceRecovery } from "./media-sequence-recovery.ts";
import type { LogPosition } from "../placement/log-position.ts";
import type { OutsideEdges } from "../discovery/outside-edges.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Placement, Tell } from "../placement/placement.ts";
import { Drains } from "./drains.ts";

export interface MembershipHost {
  readonly epochConfig: { readonly epoch: number; readonly publicKey: string; readonly maxPeers?: number };
  readonly members: MemberTable;
  readonly tuning: Tuning;
  readonly log: LogPosition;
  readonly placement: Placement;
  readonly health: Health;
  readonly blacklist: Blacklist;
  readonly denyListState: DenyListState;
  readonly outsideEdges: OutsideEdges;
  readonly tell: Tell;
  readonly act: (action: RegistrarAction) => void;
}

/** How peers join the channel, and how they leave it or are put out. */
export class Membership {
  readonly #host: MembershipHost;
  readonly #admission: Admission;
  readonly #sequenceRecovery: MediaSequenceRecovery;
  readonly #drains = new Drains();
  /** The sessions that have not joined. */
  readonly #opened = new Map<number, Origin>();

  constructor(host: MembershipHost, nowMs: number) {
    this.#host = host;
    this.#admission = new Admission(host.members, host.blacklist, host.epochConfig.maxPeers);
    this.#sequenceRecovery = new MediaSequenceRecovery(host.epochConfig.epoch, nowMs);
  }

  overflow(nowMs: number): Overflow | undefined {
    return this.#admission.overflow(nowMs);
  }

  opened(session: number, origin: Origin): void {
    this.#opened.set(session, origin);
  }

  /** From a session that has not joined. */
  hear(session: number, body: PeerMessage["body"], nowMs: number): void {
    const origin = this.#opened.get(session);
    if (!origin || !this.#opened.delete(session)) return;
    const problem =
      body?.$case === "join" ? this.#join(session, origin, body.value, nowMs) : "a session begins with a join";
    if (problem) this.#host.act({ type: "drop", session, id: origin.credential.id, reason: problem });
  }

  leave(member: Member, nowMs: number): void {
    if (!this.#isMissed(member, nowMs)) return this.#release(member);
    member.standing = "awaiting";
    this.#drains.wait(member, nowMs);
  }

  closed(session: number): void {
    const member = this.#host.members.bySession(session);
    this.#opened.delete(session);
    if (member) this.#remove(member);
  }

  drop(member: Member | undefined, reason: string): void {
    if (!member || member.role === "source") return;
    this.#host.act({ type: "drop", session: member.session, id: member.contact.id, reason });
    this.#remove(member);
  }

  advance(nowMs: number): void {
    for (const member of this.#drains.overdue(nowMs)) this.#release(member);
    for (const store of this.#host.members.stores)
      if (store.standing === "awaiting" && !this.#isMissed(store, nowMs)) this.#release(store);
  }

  /** Returns why it is refused, if it is. */
  #join(session: number, origin: Origin, join: Join, nowMs: number): string | undefined {
    const { members, tuning, placement, health, outsideEdges, act } = this.#host;
    const member = this.#admission.vet(session, origin, join, tuning.settings, nowMs);
    if (typeof member === "string") {
      // It may be the same edge, back after a loss of power. Its old self then does not answer.
      const rival = this.#admission.rivalOf(origin.credential);
      if (rival?.role === "edge") health.probes.ask(rival, rival, { cause: "suspicion" }, nowMs);
      return member;
    }
    this.drop(members.byId(member.contact.id), "a peer of the same name has joined");
    members.add(member);
    for (const position of this.#sequenceRecovery.heeded(member, join.listed, nowMs)) act({ type: "listed", position });
    this.#welcome(member, join, nowMs);
    if (isOutside(member.credential)) outsideEdges.joined(member, join.natStatus);
    health.joined(member, join.loopLagMs, nowMs);
    placement.update(member);
    const relieved = this.#drains.relievedBy(member.role);
    if (relieved && relieved.role !== "store") this.#release(relieved);
    return undefined;
  }

  #welcome(member: Member, { sentAtMs }: Join, nowMs: number): void {
    const { epochConfig, log, placement, health, denyListState, tell } = this.#host;
    const { epoch, publicKey } = epochConfig;
    const { sequence: start, timestampMs: startTimestampMs } = placement.start(nowMs);
    const [hmacKey, heartbeatAck] = [health.hmacKeyOf(member), log.heartbeatAck(sentAtMs, nowMs)];
    const welcome = {
      epoch,
      publicKey,
      hmacKey,
      start,
      startTimestampMs,
      heartbeatAck,
      protocolVersion: PROTOCOL_VERSION,
    };
    tell(member, { $case: "welcome", value: welcome });
    tell(member, { $case: "denyList", value: denyListState.denyList });
  }

  /**
   * Whether the swarm would be the worse for this peer's going now. An edge's viewers and its load go with it.
   * A new store lacks the blocks from before it joined, so the old one is needed until their deadlines have passed.
   */
  #isMissed(member: Member, nowMs: number): boolean {
    const { store } = this.#host.members;
    const { latencyMs, draining } = this.#host.tuning.settings;
    if (member.standing === "released") return false;
    if (store && member.role === "store") return member === store || nowMs < store.joinedAtMs + latencyMs;
    const isBusy = (member.heartbeat?.children ?? 0) > 0;
    return isRented(member.role) && isBusy && !draining.includes(member.contact.id);
  }

  #release(member: Member): void {
    member.standing = "released";
    this.#drains.forget(member);
    this.#host.placement.update(member);
    this.#host.tell(member, { $case: "release", value: {} });
  }

  #remove(member: Member): void {
    const { members, health, outsideEdges, placement } = this.#host;
    if (member.role === "source") return;
    members.delete(member);
    this.#drains.forget(member);
    health.left(member);
    outsideEdges.left(member);
    placement.remove(member);
  }
}
