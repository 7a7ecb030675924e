import type { Logger } from "pino";
import { now } from "../../common/process/alarm.ts";
import type { Peer } from "../core/peer/peer.ts";
import { versionIn } from "../core/protocol/protocol-version.ts";
import type { PeerObserver } from "../drivers/ports.ts";
import type { Metrics } from "./metrics.ts";

/** An event-loop lag of this length is logged, at most once in the interval. */
const LOGGED_LAG = { leastMs: 500, intervalMs: 60_000 };

/**
 * Adds a track's peer to the pod's gauges until the signal aborts, and returns the observer that keeps the counters and
 * writes the log. Only track 0 logs its sessions, since the others' run inside them.
 */
export function observePeer(
  peer: Peer,
  track: number,
  metrics: Metrics,
  log: Logger,
  until: AbortSignal,
): PeerObserver {
  if (track === 0) metrics.gauge("overloaded", () => peer.laggingMs / 1000);
  for (const remove of [
    metrics.addTo("children", () => peer.children),
    metrics.addTo("budget", () => peer.config.uploadBps / 8),
    metrics.addTo("profiled", () => (peer.config.profiledBps ?? peer.config.uploadBps) / 8),
  ])
    until.addEventListener("abort", remove);
  let sessionProblem: string | undefined;
  let lagLoggedAtMs = -Infinity;
  return {
    onRegistrarMessage: ({ body }) => {
      if (body?.$case === "warning") log.warn({ offence: body.value.reason }, "was warned by the registrar");
      if (body?.$case !== "welcome" || track > 0) return;
      log.info({ epoch: body.value.epoch, sourceProtocolVersion: versionIn(body.value) }, "joined the channel");
      sessionProblem = undefined;
    },
    onSentToRegistrar: ({ body }) => {
      const lagMs = body?.$case === "heartbeat" ? (body.value.loopLagMs ?? 0) : 0;
      if (track > 0 || lagMs < LOGGED_LAG.leastMs || now() - lagLoggedAtMs < LOGGED_LAG.intervalMs) return;
      lagLoggedAtMs = now();
      log.warn({ lagMs }, "the process is short of CPU, so blocks may be late");
    },
    // The peer retries often, so a failure is logged only when it differs from the last in more than its figures.
    onSessionLost: (reason) => {
      const problem = reason.replace(/\d+/g, "");
      if (track === 0 && sessionProblem !== problem) log.warn({ reason }, "no session with the registrar; retrying");
      sessionProblem = problem;
    },
    onBlock: ({ payload }, { role, zone = "" }, isNew, wasFetched) => {
      metrics.received.labels(role).inc(payload.length);
      if (role === "edge" && zone !== (peer.config.zone ?? "")) metrics.crossZone.inc(payload.length);
      if (!isNew) metrics.duplicates.inc(payload.length);
      else if (wasFetched) metrics.repairs.labels(role).inc();
    },
    onForgedBlock: ({ id }) => {
      metrics.forged.inc();
      log.warn({ from: id }, "dropped a block that the source did not sign");
    },
    onSentBlock: ({ payload }, role) => metrics.sent.labels(role).inc(payload.length),
  };
}
