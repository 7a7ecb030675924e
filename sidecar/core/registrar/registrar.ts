import type { Signal } from "../../../proto/generated/halocast/v1/nat.ts";
import type { Input, OutsideEdgeCounts, Report, Settings, Shape } from "../../../proto/generated/halocast/v1/report.ts";
import type {
  Heartbeat,
  PeerMessage,
  ProbeResponse,
  SourceAddresses,
  Term,
} from "../../../proto/generated/halocast/v1/session.ts";
import type { Checkpoint } from "../../../proto/generated/halocast/v1/standby.ts";
import { LoopLag } from "../protocol/loop-lag.ts";
import { labelOfVersion, VERSION_LABELS } from "../protocol/protocol-version.ts";
import type { Roster } from "../protocol/roster.ts";
import { isCapacityShortage } from "./discovery/fallback-feeds.ts";
import { credentialProblem, type Origin } from "./membership/admission.ts";
import { swarmStatsOf, withHops } from "./report/swarm-stats.ts";
import type { RegistrarAction } from "./state/actions.ts";
import { isIdle, isWatching, type Member } from "./state/member-table.ts";
import { lagMsOf } from "./state/overloads.ts";
import { createParts, type Parts, type TermConfig } from "./parts.ts";
import type { Published } from "./placement/log-position.ts";

/** How often the driver calls `advance` when nothing happens. */
export const REGISTRAR_TICK_MS = 250;
const REVIEW_MS = 1000;
const CHANNEL_BITRATE_TOLERANCE = 0.1;

/**
 * Places a channel's peers and watches over them, by passing each event to the parts that it concerns. The driver
 * reports events, then calls `advance` for the actions. The next registrar rebuilds all state from the peers' joins
 * and from a `checkpoint`. Times are on the source's clock.
 */
export class Registrar {
  readonly #parts: Parts;
  readonly #epoch: number;
  readonly #onReceived: TermConfig["onReceived"];
  readonly #startedAtMs: number;
  readonly #lag = new LoopLag();
  #tickAtMs: number;
  #lagNotedAtMs = -Infinity;
  #reviewAtMs = 0;
  #loggedLayout = "";
  #hasCapacityShortage = false;
  #vertices = 0;

  constructor(termConfig: TermConfig, settings: Settings, nowMs: number) {
    this.#parts = createParts(termConfig, settings, nowMs);
    this.#onReceived = termConfig.onReceived;
    this.#epoch = (termConfig.lineage.at(-1) as Term).epoch;
    this.#startedAtMs = this.#tickAtMs = nowMs;
  }

  /** The rate that blocks are sized for. */
  get meanBitrateBps(): number {
    return this.#parts.tuning.meanBps;
  }

  /** The rate that uploads are divided by. */
  get bitrateBps(): number {
    return this.#parts.tuning.bitrateBps;
  }

  get watchingEdges(): number {
    return this.#parts.members.watchingEdges;
  }

  /** Whether the swarm would save cloud traffic if it had more idle edges, or has some that lend. */
  get wantsLenders(): boolean {
    const { members, placement } = this.#parts;
    return members.busyEdges > members.watchingEdges || placement.wantedLenders > 0;
  }

  /** The count of stripes among which the source evens out its blocks. */
  get stripes(): number {
    return this.#parts.placement.topology.stripes;
  }

  /** The topology's own description of how it stands. */
  get shape(): Shape {
    return this.#parts.placement.topology.shape();
  }

  /** The edges that were in a cube at the last review. */
  get vertices(): number {
    return this.#vertices;
  }

  get roster(): Roster {
    return this.#parts.rosterFeed.roster;
  }

  get outsideEdges(): OutsideEdgeCounts {
    return this.#parts.outsideEdges.counts;
  }

  /** The members, the source among them, counted by the label of their protocol version. */
  get peersByVersion(): Map<string, number> {
    const labels = [...this.#parts.members].map(({ protocolVersion }) => labelOfVersion(protocolVersion));
    return new Map(VERSION_LABELS.map((label) => [label, labels.filter((one) => one === label).length]));
  }

  /** Whether the source's own peer has joined. No other peer can join before it. */
  get hasSource(): boolean {
    return this.#parts.members.source !== undefined;
  }

  /** Whether the overlay is still that of the registrar before this one. */
  get isAdopting(): boolean {
    return this.#parts.placement.isAdopting;
  }

  configure(settings: Settings, nowMs: number): void {
    const { members, tuning, uplinks, placement, membership } = this.#parts;
    if (JSON.stringify(settings) === JSON.stringify(tuning.settings)) return;
    tuning.configure(settings, swarmStatsOf(members, settings, uplinks, this.shape));
    this.#publishDenyList(nowMs);
    for (const member of [...members]) {
      const problem = credentialProblem(member.credential, settings);
      if (problem) membership.drop(member, problem);
    }
    placement.applyTuning();
    placement.improve(nowMs);
  }

  /** Tells the registrar of track 0 the sum of all tracks' bitrates, by which peers size what holds the whole channel. */
  setChannelBitrate(bitrateBps: number | undefined): void {
    const { tuning, members, configPush } = this.#parts;
    const before = tuning.channelBitrateBps;
    const isNear = before && bitrateBps && Math.abs(bitrateBps - before) <= CHANNEL_BITRATE_TOLERANCE * before;
    if (isNear || bitrateBps === before) return;
    tuning.channelBitrateBps = bitrateBps;
    for (const member of members) configPush.send(member);
  }

  /** Tells the registrar of track 0 what an edge has taken in of a rendition, for the audience's figures. */
  countReceived(id: string, bytes: number): void {
    const edge = this.#parts.members.byId(id);
    if (edge) this.#parts.reporter.audience.addReceived(edge, bytes);
  }

  /** Forgets the measured bitrate, because the track is to carry something else. New settings must follow. */
  remeasure(nominalBps: number): void {
    this.#parts.tuning.remeasure(nominalBps);
  }

  /** Notes that the source has a new certificate authority. */
  rotate(generation: number, nowMs: number): void {
    this.#parts.denyList.rotate(generation, nowMs);
    this.#publishDenyList(nowMs);
  }

  /** Notes the state of the input. Heartbeat acks pass it on, so that an edge can tell a lack of input from a stall. */
  inputChanged({ live, problem }: Pick<Input, "live" | "problem">): void {
    this.#parts.log.setInput(live && !problem);
  }

  setSources(sources: SourceAddresses): void {
    this.#parts.configPush.setSources(sources);
  }

  /** The state that the next registrar cannot learn from the peers. */
  checkpoint(nowMs: number): Checkpoint {
    const { members, tuning, serials, blacklist, denyList, reporter } = this.#parts;
    return {
      epoch: this.#epoch,
      tuning: tuning.figures,
      members: Math.max(0, members.size - 1),
      nextSerial: serials.next,
      bans: blacklist.bans(nowMs),
      denyList: denyList.current,
      totals: reporter.traffic.totals,
      audience: reporter.audience.totals,
    };
  }

  published(block: Published, nowMs: number): void {
    this.#parts.log.add(block);
    this.#parts.tuning.meter.add(block.bytes, nowMs, block.streamMs);
  }

  sessionOpened(session: number, origin: Origin): void {
    this.#parts.membership.opened(session, origin);
  }

  sessionClosed(session: number): void {
    this.#parts.membership.closed(session);
  }

  hear(session: number, { body }: PeerMessage, nowMs: number): void {
    const { members, outbox, outsideEdges, placement, profiler, faultLocaliser, membership } = this.#parts;
    const { misconductReports, chosenParentReports, penaltyPolicy } = this.#parts;
    this.#noteLag(nowMs);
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

  advance(nowMs: number): RegistrarAction[] {
    this.#noteLag(nowMs);
    if (nowMs >= this.#tickAtMs) this.#tick(nowMs);
    this.#lag.sleep(nowMs + REGISTRAR_TICK_MS, nowMs);
    this.#parts.placement.flush(nowMs);
    return this.#parts.outbox.take();
  }

  report(input: Input, nowMs: number): Report {
    const { members, tuning, placement, blacklist, denyList, admission, reporter } = this.#parts;
    this.#noteLag(nowMs);
    return {
      ...reporter.report(nowMs),
      epoch: this.#epoch,
      ageMs: nowMs - this.#startedAtMs,
      input,
      bitrateBps: tuning.bitrateBps,
      blocksPerSecond: tuning.blocksPerSecond,
      shape: withHops(this.shape, members),
      offeredShare: tuning.offeredShare,
      averages: placement.tracker?.averages.summarise(members.busyEdges, nowMs),
      timing: tuning.timing,
      overflow: admission.overflow(nowMs),
      blacklistedEdges: blacklist.size,
      blacklistedPods: blacklist.newestInCluster,
      generation: denyList.current.generation,
      outsideEdges: this.outsideEdges,
      roster: this.roster.cursor,
      portal: this.#parts.edgeDirectory.health(nowMs),
    };
  }

  #tick(nowMs: number): void {
    const parts = this.#parts;
    parts.liveness.excusePause(nowMs - this.#tickAtMs, nowMs);
    this.#tickAtMs = nowMs + REGISTRAR_TICK_MS / 2;
    parts.membership.advance(nowMs);
    parts.demotion.advance(nowMs);
    parts.loadShedding.advance(nowMs);
    parts.faultLocaliser.advance(nowMs);
    parts.liveness.checkProbes(nowMs);
    parts.challengeScheduler.advance(nowMs);
    parts.penaltyPolicy.advance(nowMs);
    parts.chosenParentReports.advance(nowMs);
    if (nowMs >= this.#reviewAtMs) this.#review(nowMs);
    parts.edgeDirectory.advance(nowMs);
    parts.placement.improve(nowMs);
  }

  /** Does the work that visits every member, which is too costly for each tick. */
  #review(nowMs: number): void {
    const { members, overloads, tuning, uplinks, placement, blacklist, liveness, upstreamClaims, reporter } =
      this.#parts;
    this.#reviewAtMs = nowMs + REVIEW_MS;
    liveness.checkHeartbeats(nowMs);
    reporter.playout.review(members, nowMs);
    this.#parts.rosterFeed.review(nowMs);
    for (const part of [blacklist, overloads, upstreamClaims]) part.advance(nowMs);
    // The registrar of another track may have caught an edge cheating.
    for (const edge of blacklist.newest.flatMap((id) => members.byId(id) ?? []))
      if (edge.role === "edge") this.#parts.membership.drop(edge, "it is blacklisted");
    this.#hasCapacityShortage = isCapacityShortage(reporter.traffic.recent(nowMs));
    this.#publishDenyList(nowMs);
    if (placement.isAdopting) return;
    for (const edge of this.#parts.outsideEdges.review(nowMs)) placement.move(edge);
    const { shape } = this;
    this.#logLayout(shape);
    this.#parts.profiler.review(shape);
    const stats = swarmStatsOf(members, tuning.settings, uplinks, shape);
    // Flatter trees would not help against the delays of overloaded CPUs, and each change moves peers.
    const hasChanged = overloads.distortsTiming(nowMs)
      ? tuning.followBitrate(stats, nowMs)
      : tuning.review(stats, placement.tracker?.averages.summarise(stats.heartbeats.length, nowMs), nowMs);
    if (hasChanged) placement.applyTuning();
  }

  /** Measures the process's own lag. The source's heartbeat would report it too late to excuse what it delayed. */
  #noteLag(nowMs: number): void {
    const { members, faultLocaliser, reporter } = this.#parts;
    if (this.#lag.onWake(nowMs)) reporter.playout.excuse(this.#lag.takeStalledMs());
    const lagMs = this.#lag.worstSince(this.#lagNotedAtMs);
    this.#lagNotedAtMs = nowMs;
    if (members.source) faultLocaliser.loopLag(members.source, lagMs, nowMs);
  }

  #logLayout({ cube }: Shape): void {
    const { members, outbox, tuning } = this.#parts;
    const { topology } = tuning.settings;
    const { dimension, vertices } = cube ?? {};
    this.#vertices = vertices ?? 0;
    const layout = `${topology} ${dimension}`;
    if (layout !== this.#loggedLayout)
      outbox.add({ type: "laidOut", topology, dimension, vertices, edges: members.edges });
    this.#loggedLayout = layout;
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
      fallbacks && (this.#hasCapacityShortage || fallbacks.areSlotsShort(members.busyEdges, this.stripes));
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

  /** Sends the deny list if it has changed. Only edges that choose their own parents need to know who is demoted. */
  #publishDenyList(nowMs: number): void {
    const { members, outbox, demoted, tuning, placement, denyList } = this.#parts;
    if (!denyList.update(tuning.settings, placement.edgesChooseParents ? demoted.edges : [], nowMs)) return;
    for (const member of members) outbox.tell(member, { $case: "denyList", value: denyList.current });
  }
}
