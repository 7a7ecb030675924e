import type { Channel } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import { enter } from "../state/ledger.ts";
import { noteEdges } from "../state/edge-outages.ts";
import { abandonedPods } from "./lost-nodes.ts";
import { recall, type Memory } from "../state/controller-state.ts";
import { decisionNotice, type Notice } from "../api/events.ts";
import { rentedPod, type Design, type DesiredObject } from "../specs/desired-state.ts";
import { readyPods, type Observed } from "../state/observed.ts";
import { ready } from "../status/readiness.ts";
import { diagnose } from "../state/fleet-member.ts";
import { dismissedFrom, releaseDrained, replaceLost } from "../state/fleet.ts";
import { scale } from "./scale.ts";
import { statusOf } from "../status/status.ts";

/** An encoder that restarts is back within this time, and a drain must not slip in meanwhile. */
const IDLE_MS = 60_000;

export interface Reconciled {
  /** While the channel is suspended this is at most the source's guard, which follows the input regardless. */
  readonly objects: DesiredObject[];
  /** The names of pods on lost nodes, to be removed at once. Suspension does not hold these back either. */
  readonly abandoned: string[];
  readonly status: ChannelStatus;
  /** What was decided in this pass. */
  readonly notices: Notice[];
  readonly memory: Memory;
}

/** From a channel and what is seen of it, the objects that should exist and the status to show. */
export function reconcile(
  design: Design,
  observed: Observed,
  before: { memory: Memory | undefined; status: ChannelStatus | undefined },
): Reconciled {
  const { channel } = design.blueprint;
  const noted = takeNote(before.memory ?? recall(observed, before.status), channel, observed);
  const guard = channel.spec.source.eviction === "WhenIdle" && isBusy(noted, observed) ? [design.sourceGuard] : [];
  const abandoned = abandonedPods(observed, noted.heardAtMs);
  if (channel.spec.suspend) {
    const status = statusOf(design, observed, noted, before.status);
    return { objects: guard, abandoned, status, notices: [], memory: noted };
  }
  const { rentals, notices } = replaceLost(releaseDrained(noted.rentals, observed), channel, observed);
  const memory = scale({ ...noted, rentals, dismissed: dismissedFrom(noted, rentals, observed) }, channel, observed);
  return {
    objects: [...design.standing, ...guard, ...memory.rentals.map(({ name, kind }) => rentedPod(design, name, kind))],
    abandoned,
    status: statusOf(design, observed, memory, before.status),
    notices: [...notices, ...(memory.lastDecision === noted.lastDecision ? [] : decisionNotice(memory.lastDecision))],
    memory,
  };
}

function isBusy({ liveAtMs }: Memory, { nowMs }: Observed): boolean {
  return nowMs - liveAtMs < IDLE_MS;
}

function takeNote(memory: Memory, channel: Channel, observed: Observed): Memory {
  const { report, nowMs } = observed;
  // A running source that the operator cannot reach is taken to go on as it was.
  const isLive = report ? report.input?.live : isBusy(memory, observed) && readyPods(observed, "source").length > 0;
  const readiness = ready(channel, observed);
  return {
    ...memory,
    ...noteEdges(memory, observed),
    rentals: memory.rentals.map((rental) => diagnose(rental, observed)),
    account: enter(memory.account, observed, channel.spec.cost),
    upSinceMs: readiness.status === "True" ? (memory.upSinceMs ?? nowMs) : undefined,
    liveAtMs: isLive ? nowMs : memory.liveAtMs,
    idleAtMs: readiness.reason === "InputMissing" ? nowMs : memory.idleAtMs,
    heardAtMs: report ? nowMs : memory.heardAtMs,
  };
}
