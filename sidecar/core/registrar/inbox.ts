import type { Signal } from "../../../proto/generated/halocast/v1/nat.ts";
import type { Heartbeat, PeerMessage, ProbeResponse } from "../../../proto/generated/halocast/v1/session.ts";
import type { LoopLag } from "../protocol/loop-lag.ts";
import { isIdle, isWatching, type Member } from "./state/member-table.ts";
import { lagMsOf } from "./state/overloads.ts";
import type { Parts, TermConfig } from "./parts.ts";

/** Passes each message from a peer to the parts of the registrar that it concerns, and answers heartbeats. */
export class Inbox {
  /** Whether edges have lately needed the cloud for want of upload among themselves. The registrar's review sets it. */
  hasCapacityShortage = false;
  readonly #parts: Parts;
  readonly #lag: LoopLag;
  readonly #onReceived: TermConfig["onReceived"];

  constructor(parts: Parts, lag: LoopLag, onReceived: TermConfig["onReceived"]) {
    this.#parts = parts;
    this.#lag = lag;
    this.#onReceived = onReceived;
  }

  hear(session: number, { body }: PeerMessage, nowMs: number): void {
    const { members, outbox, outsideEdges, placement, profiler, faultLocaliser, membership } = this.#parts;
    const { misconductReports, chosenParentReports, penaltyPolicy } = this.#parts;
    const member = members.bySession(session);
    if (!member) return membership.hearFirst(session, body, nowMs);
    members.setHeardAt(member, nowMs);
    if (!outbox.countMessageFrom(member, nowMs)) return penaltyPolicy.blacklist(member, "flooding", [], nowMs);
    switch (body?.$case) {
      case "heartbeat":
        return this.#heartbeat(member, body.value, nowMs);
      case "leave":
        return membership.leave(member, nowMs);
      case "join":
        return membership.drop(member, "it joined twice in one session");
      case "demand":
        return membership.hearDemand(member, body.value, nowMs);
      case "natStatus":
        if (outsideEdges.hearNatStatus(member, body.value, nowMs)) placement.move(member);
        return;
      case "networkTrialResult":
        return outsideEdges.hearTrialResult(member, body.value, nowMs);
      case "peerRequest":
        if (!outsideEdges.listPeers(member, nowMs)) penaltyPolicy.warn(member, "flooding", []);
        return;
      case "bootstrapRequest":
        if (placement.tracker?.listAgain(member, nowMs) === false) penaltyPolicy.warn(member, "flooding", []);
        return;
      case "fallbackRequest":
        return placement.requestFallbacks(member, body.value.stripes, nowMs);
      case "signal":
        return this.#passSignal(member, body.value, nowMs);
      case "probePacket":
        return profiler.probePacket(member, body.value, nowMs);
      case "probeResponse":
        return this.#probeResponse(member, body.value, nowMs);
      case "report":
        return faultLocaliser.linkReport(body.value, nowMs);
      case "leaderVerdict":
        return faultLocaliser.leaderVerdict(member, body.value, nowMs);
      case "stallReport":
        misconductReports.noteWait(member, body.value.parent, nowMs);
        return faultLocaliser.stallReport(member, body.value, nowMs);
      case "misconductReport":
        if (misconductReports.noteWait(member, body.value.parent, nowMs))
          misconductReports.hear(member, body.value, nowMs);
        else if (placement.edgesChooseParents && isWatching(member))
          chosenParentReports.hear(member, body.value, nowMs);
        return;
      case "standbyJoin":
      case "preVote":
        // These are for a standby, and may have been on their way when it took over.
        return;
      case "trackClosed":
        // The driver takes this message itself, and reports it as `sessionClosed`.
        return;
      case undefined:
        // The message is from a later version of the protocol.
        return;
    }
  }

  #heartbeat(member: Member, heartbeat: Heartbeat, nowMs: number): void {
    const { members, outbox, overloads, tuning, log, placement, profiler, faultLocaliser, reporter } = this.#parts;
    members.setHeartbeat(member, heartbeat);
    const counters = reporter.count(member, heartbeat, nowMs);
    const lagMs = lagMsOf(heartbeat);
    if (lagMs === undefined) overloads.recovered(member);
    faultLocaliser.loopLag(member, lagMs, nowMs);
    const { fallbacks } = placement.tracker ?? {};
    const isShort =
      fallbacks && (this.hasCapacityShortage || fallbacks.areSlotsShort(members.busyEdges, placement.topology.stripes));
    // Short slots start the audits, which would take the edges that are short of CPU for free riders.
    const slotsShort = (isShort && !overloads.wasFoundWidespread) || undefined;
    const overloaded = this.#lag.isSevere(nowMs) || undefined;
    const heartbeatAck = { ...log.heartbeatAck(heartbeat.sentAtMs, nowMs), slotsShort, overloaded };
    outbox.tell(member, { $case: "heartbeatAck", value: heartbeatAck });
    if (member.role !== "edge") return;
    this.#onReceived?.(member.contact.id, counters?.neededBytes ?? 0);
    this.#parts.plays.count(member, heartbeat, nowMs);
    reporter.playout.add(member, heartbeat, heartbeatAck, tuning.settings.latencyMs);
    placement.heartbeat(member, heartbeat, nowMs);
    if (!isIdle(member)) profiler.heartbeat(member, heartbeat, nowMs);
  }

  #probeResponse(sender: Member, response: ProbeResponse, nowMs: number): void {
    const { probes, faultLocaliser, misconductReports } = this.#parts;
    faultLocaliser.loopLag(sender, response.loopLagMs, nowMs);
    const result = probes.close(sender, response, nowMs);
    if (result?.cause === "stallReport") faultLocaliser.parentAnswered(result, nowMs);
    if (result?.cause === "misconductReport") misconductReports.parentAnswered(result, nowMs);
    if (result?.cause === "upstreamClaim") misconductReports.grandparentAnswered(result, nowMs);
  }

  /** Passes on a NAT signal for a peer that has no relay, or whose relay has failed. */
  #passSignal(from: Member, { kind, to: id, nonce, port }: Signal, nowMs: number): void {
    const { members, outbox, assignments, placement } = this.#parts;
    const to = members.byId(id);
    if (!to) return;
    const signal = { kind, from: from.contact.id, to: id, nonce, port };
    const areLinked = assignments.childrenOf(to).has(from) || assignments.childrenOf(from).has(to);
    if (areLinked) outbox.tell(to, { $case: "signal", value: signal });
    else placement.tracker?.passSignal(from, to, signal, nowMs);
  }
}
