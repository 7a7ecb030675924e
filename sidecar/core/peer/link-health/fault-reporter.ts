import type { LinkReport } from "../../../../proto/generated/halocast/v1/block.ts";
import { MisconductReport_Kind, type QueueingReport } from "../../../../proto/generated/halocast/v1/session.ts";
import type { UnsignedReport } from "../../protocol/report-hmac.ts";
import type { PeerContext } from "../shared/context.ts";
import type { LinkFault, LinkMonitor, MonitoredLink, Queueing } from "./link-monitor.ts";
import type { ReportRelay } from "./report-relay.ts";

/** After an adverse link report, this many sound deliveries are reported too, to clear the link. */
const CLEARING_REPORTS = 3;
/** If a link is no better after this long, its leader or router may have failed too, so the registrar gets the reports. */
const ESCALATION = { afterMs: 650, reports: 4 };
/** The registrar needs this long to probe the parent, so a second stall report would add nothing. */
const STALL_REPEAT_MS = 1000;
/**
 * A stall report calls the downlink clear if a block that another parent sent this recently has arrived. A delivery that
 * is merely in time would not show that, since its link's usual delay may include the queue on this downlink.
 */
const RECENT_MS = 400;
/** A queue that empties within this time is a burst. One that does not is an uplink that cannot keep up. */
const QUEUEING_WINDOW_MS = 1000;
/**
 * The longest standing queue that is not reported. A link that carries its budget queues no more than a burst and a block,
 * and a slower link passes any limit in time. So the limit is as high as the latency affords, with a margin for a longer
 * path and a busy machine.
 */
const QUEUE_LIMIT = { shareOfLatency: 1 / 4, mostMs: 2000, marginMs: 150 };
/** Blocks that arrive this much faster than they were sent come from a queue that is draining. */
const DRAINING_PACE = 1.03;
/**
 * How long the link from a chosen parent may stay degraded. While no other parent is prompt, the edge's own downlink may
 * be at fault, and new parents would only add to its queue; but the edge may also have just the one parent.
 */
const PARENT_TIMEOUT_MS = { downlinkClear: 200, otherwise: 1000 };

/** The remedies for parents that an edge has chosen itself, and that no leader or registrar judges. */
export interface ChosenParents {
  hasChosen(parent: string): boolean;
  avoid(parent: string, nowMs: number): void;
  avoidCheat(parent: string, nowMs: number): void;
  onPeerLost(parent: string, nowMs: number): void;
}

/** A run of link reports on one subscription, from the first adverse one until the link is cleared. */
interface Episode {
  readonly sinceMs: number;
  soundInARow: number;
  /** The latest reports that only the leader has had. */
  unescalated: UnsignedReport[];
}

type Context = Pick<PeerContext, "contact" | "config" | "sendToRegistrar">;

/**
 * Acts on fault reports, and is the only place that turns them into messages. An assigned parent is reported to its
 * leader or to the registrar, with this peer as Puzio's witness. A chosen parent is left. Times are on the source's clock.
 */
export class FaultReporter {
  readonly #peer: Context;
  readonly #relay: ReportRelay;
  readonly #monitors: () => readonly LinkMonitor[];
  readonly #chosen: () => ChosenParents;
  readonly #episodes = new WeakMap<LinkMonitor, Episode>();
  readonly #stallReportedAtMs = new WeakMap<MonitoredLink, number>();
  #queueingTakenAtMs = -Infinity;

  /** `monitors` returns those of the open subscriptions. */
  constructor(peer: Context, relay: ReportRelay, monitors: () => readonly LinkMonitor[], chosen: () => ChosenParents) {
    this.#peer = peer;
    this.#relay = relay;
    this.#monitors = monitors;
    this.#chosen = chosen;
  }

  report(monitor: LinkMonitor, fault: LinkFault, nowMs: number): void {
    const { link } = monitor;
    const { id } = link.parent;
    switch (fault.kind) {
      case "sound":
        return this.#episodes.has(monitor) ? this.#reportLink(monitor, fault, nowMs) : undefined;
      case "degraded": {
        if (monitor.keepaliveMs === 0) return;
        const isClear = this.#monitorsBeside(id).some(({ promptAtMs }) => promptAtMs >= fault.dueAtMs);
        if (!this.#chosen().hasChosen(id)) return isClear ? this.#reportLink(monitor, fault, nowMs) : undefined;
        const timeoutMs = isClear ? PARENT_TIMEOUT_MS.downlinkClear : PARENT_TIMEOUT_MS.otherwise;
        if (monitor.runTimeout(nowMs) >= timeoutMs) this.#chosen().avoid(id, nowMs);
        return;
      }
      case "stalled":
        if (!this.#chosen().hasChosen(id)) this.#reportStall(link, fault.sequence, monitor.isSound(nowMs), nowMs);
        return;
      case "closed":
        if (!this.#chosen().hasChosen(id)) this.#reportStall(link, undefined, false, nowMs);
        else if (!fault.isRetiring) this.#chosen().onPeerLost(id, nowMs);
        return;
      case "withheld":
        // Only the strategy can tell whether a chosen parent withholds blocks, or is starved itself.
        if (!this.#chosen().hasChosen(id)) this.reportWithheld(id, fault.sequence);
    }
  }

  /** Reports an edge that forged or replayed a block, which cannot have been an accident. */
  reportCheat(parent: string, kind: MisconductReport_Kind, nowMs: number): void {
    this.#peer.sendToRegistrar({ $case: "misconductReport", value: { parent, kind, sequence: 0 } });
    this.#chosen().avoidCheat(parent, nowMs);
  }

  /** Reports a parent that fails to deliver. A strategy that gives up on a parent names no block. */
  reportWithheld(parent: string, sequence = 0): void {
    const value = { parent, kind: MisconductReport_Kind.WITHHELD, sequence };
    this.#peer.sendToRegistrar({ $case: "misconductReport", value });
  }

  /**
   * Returns, for a heartbeat, the edges whose blocks stand in a queue. As in CoDel (Nichols and Jacobson), a window's least
   * delay shows that. Each parent is compared with the quickest, which takes out this edge's own downlink and clock.
   */
  takeQueueingReports(localMs: number): QueueingReport[] {
    if (localMs - this.#queueingTakenAtMs < QUEUEING_WINDOW_MS) return [];
    this.#queueingTakenAtMs = localMs;
    const byParent = new Map<string, Queueing & { role: string }>();
    for (const monitor of this.#monitors()) {
      const { id, role } = monitor.link.parent;
      const queueing = monitor.takeQueueing();
      if (queueing && queueing.leastDelayMs < (byParent.get(id)?.leastDelayMs ?? Infinity))
        byParent.set(id, { ...queueing, role });
    }
    const delaysMs = byParent.size > 1 ? [...byParent.values()].map(({ leastDelayMs }) => leastDelayMs) : [0];
    // A parent that postdates its blocks must not make all others look slow.
    const quickestMs = Math.max(Math.min(...delaysMs), -QUEUE_LIMIT.marginMs);
    const queueMs = Math.min(QUEUE_LIMIT.mostMs, this.#peer.config().latencyMs * QUEUE_LIMIT.shareOfLatency);
    const limitMs = quickestMs + queueMs + QUEUE_LIMIT.marginMs;
    return [...byParent]
      .filter(([, { role, leastDelayMs, pace }]) => role === "edge" && leastDelayMs > limitMs && pace < DRAINING_PACE)
      .map(([parent, { pace }]) => ({ parent, pace }))
      .filter(({ parent }) => !this.#chosen().hasChosen(parent));
  }

  #reportLink(monitor: LinkMonitor, fault: LinkFault & Pick<LinkReport, "throughput" | "losses">, nowMs: number): void {
    const { parent, stripe, leader, router } = monitor.link;
    const { kind, throughput, losses } = fault;
    const episode = this.#episodes.get(monitor) ?? { sinceMs: nowMs, soundInARow: 0, unescalated: [] };
    episode.soundInARow = kind === "sound" ? episode.soundInARow + 1 : 0;
    if (episode.soundInARow < CLEARING_REPORTS) this.#episodes.set(monitor, episode);
    else this.#episodes.delete(monitor);

    const witness = this.#peer.contact.id;
    const report = { suspect: parent.id, witness, stripe, throughput, losses, atMs: nowMs, leader };
    this.#relay.sendOwn(report, router);
    if (!router) return;
    episode.unescalated = [...episode.unescalated, report].slice(-ESCALATION.reports);
    if (kind === "sound" || nowMs - episode.sinceMs < ESCALATION.afterMs) return;
    for (const escalated of episode.unescalated.splice(0)) this.#relay.sendOwn(escalated, "");
  }

  #reportStall(link: MonitoredLink, overdueSequence: number | undefined, linkSound: boolean, nowMs: number): void {
    if (nowMs - (this.#stallReportedAtMs.get(link) ?? -Infinity) < STALL_REPEAT_MS) return;
    this.#stallReportedAtMs.set(link, nowMs);
    const parent = link.parent.id;
    const downlinkClear = this.#monitorsBeside(parent).some(({ blockSentAtMs }) => nowMs - blockSentAtMs <= RECENT_MS);
    const value = { parent, overdueSequence, unproven: link.highest < 0, linkSound, downlinkClear };
    this.#peer.sendToRegistrar({ $case: "stallReport", value });
  }

  /** The monitors of the other parents. If none of those does well, this peer's own downlink may be at fault. */
  #monitorsBeside(suspect: string): LinkMonitor[] {
    return this.#monitors().filter(({ link }) => link.parent.id !== suspect);
  }
}
