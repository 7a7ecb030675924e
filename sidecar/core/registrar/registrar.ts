import type { Input, OutsideEdgeCounts, Report, Settings, Shape } from "../../../proto/generated/halocast/v1/report.ts";
import type { PeerMessage, SourceAddresses, Term } from "../../../proto/generated/halocast/v1/session.ts";
import type { Checkpoint } from "../../../proto/generated/halocast/v1/standby.ts";
import { LoopLag } from "../protocol/loop-lag.ts";
import { labelOfVersion, VERSION_LABELS } from "../protocol/protocol-version.ts";
import type { Roster } from "../protocol/roster.ts";
import { isCapacityShortage } from "./discovery/fallback-feeds.ts";
import { credentialProblem, type Origin } from "./membership/admission.ts";
import { swarmStatsOf, withHops } from "./report/swarm-stats.ts";
import type { RegistrarAction } from "./state/actions.ts";
import { Inbox } from "./inbox.ts";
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
  readonly #inbox: Inbox;
  readonly #startedAtMs: number;
  readonly #lag = new LoopLag();
  #tickAtMs: number;
  #lagNotedAtMs = -Infinity;
  #reviewAtMs = 0;
  #loggedLayout = "";
  #vertices = 0;

  constructor(termConfig: TermConfig, settings: Settings, nowMs: number) {
    this.#parts = createParts(termConfig, settings, nowMs);
    this.#inbox = new Inbox(this.#parts, this.#lag, termConfig.onReceived);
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

  hear(session: number, message: PeerMessage, nowMs: number): void {
    this.#noteLag(nowMs);
    this.#inbox.hear(session, message, nowMs);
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
    const { newestOutside } = blacklist;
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
      ...(newestOutside.length > 0 && { blacklistedOutside: { ids: newestOutside } }),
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
    this.#inbox.hasCapacityShortage = isCapacityShortage(reporter.traffic.recent(nowMs));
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

  /** Sends the deny list if it has changed. Only edges that choose their own parents need to know who is demoted. */
  #publishDenyList(nowMs: number): void {
    const { members, outbox, demoted, tuning, placement, denyList } = this.#parts;
    if (!denyList.update(tuning.settings, placement.edgesChooseParents ? demoted.edges : [], nowMs)) return;
    for (const member of members) outbox.tell(member, { $case: "denyList", value: denyList.current });
  }
}
