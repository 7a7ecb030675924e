import type { ChannelStatus } from "../channel/status.ts";
import { recall, type Memory } from "./memory.ts";
import { decisionNotice, type Notice } from "./notices.ts";
import { rentedPod, type Design, type DesiredObject } from "./objects.ts";
import { strayEdges, type Observed } from "./observed.ts";
import { diagnose } from "./rental-health.ts";
import { releaseDrained, replaceLost } from "./rentals.ts";
import { scale } from "./scale.ts";
import { statusOf } from "./status.ts";

/** An encoder that restarts is back within this time, and a drain must not slip in meanwhile. */
const IDLE_MS = 60_000;

export interface Reconciled {
  /** While the channel is suspended this is at most the source's guard, which follows the input regardless. */
  readonly objects: DesiredObject[];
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
  const noted = takeNote(before.memory ?? recall(observed, before.status), observed);
  const isGuarded = channel.spec.source.eviction === "WhenIdle" && observed.nowMs - noted.liveAtMs < IDLE_MS;
  const guard = isGuarded ? [design.sourceGuard] : [];
  if (channel.spec.suspend) {
    return { objects: guard, status: statusOf(design, observed, noted, before.status), notices: [], memory: noted };
  }
  const { rentals, notices } = replaceLost(releaseDrained(noted.rentals, observed), channel, observed);
  const memory = scale({ ...noted, rentals }, channel, observed);
  return {
    objects: [...design.standing, ...guard, ...memory.rentals.map(({ name, kind }) => rentedPod(design, name, kind))],
    status: statusOf(design, observed, memory, before.status),
    notices: [...notices, ...(memory.lastDecision === noted.lastDecision ? [] : decisionNotice(memory.lastDecision))],
    memory,
  };
}

function takeNote(memory: Memory, observed: Observed): Memory {
  const { report, nowMs } = observed;
  return {
    ...memory,
    rentals: memory.rentals.map((rental) => diagnose(rental, observed)),
    straySinceMs: strayEdges(observed) > 0 ? (memory.straySinceMs ?? nowMs) : undefined,
    liveAtMs: report?.input?.live ? nowMs : memory.liveAtMs,
  };
}
