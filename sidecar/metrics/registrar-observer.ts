import type { Logger } from "pino";
import type { RegistrarAction } from "../core/registrar/state/actions.ts";
import type { Metrics } from "./metrics.ts";

/** Returns the observer that counts and logs what the registrar decides. */
export function observeRegistrar(metrics: Metrics, log: Logger): (action: RegistrarAction) => void {
  const badLinks = metrics.counter("badLinks");
  const demotions = metrics.counter("demotions");
  const warnings = metrics.counter("warnings");
  const blacklistings = metrics.counter("blacklistings");
  return (action) => {
    switch (action.type) {
      case "laidOut": {
        const { topology, dimension, vertices, edges } = action;
        return log.info({ topology, dimension, vertices, edges }, "laid out the overlay");
      }
      case "profiled": {
        const { id: peer, declaredBps, profiledBps = declaredBps, child: slowLinkTo } = action;
        const fields = { peer, declaredBps, profiledBps: Math.round(profiledBps), slowLinkTo };
        return log.info(fields, "measured an edge's uplink");
      }
      case "badLink": {
        const { parent, child, stripe, fault } = action;
        badLinks.labels(fault).inc();
        return log.warn({ parent, child, stripe }, `gave up a ${fault} link`);
      }
      case "demoted": {
        const { id: peer, forMs, judge, witnesses } = action;
        demotions.labels(judge).inc();
        return log.warn({ peer, seconds: forMs / 1000, judge, witnesses }, "expelled an edge from forwarding");
      }
      case "shed":
        return log.warn({ peer: action.id }, "moved the children of an edge that is short of CPU");
      case "excused":
        return log.info({ peer: action.id }, "took back an expulsion, because the edge was short of CPU");
      case "warned": {
        const { id: peer, offence, witnesses } = action;
        warnings.labels(offence).inc();
        return log.warn({ peer, offence, witnesses }, "warned an edge");
      }
      case "blacklisted": {
        const { id: peer, offence, witnesses, forMs } = action;
        blacklistings.labels(offence).inc();
        return log.error({ peer, offence, witnesses, seconds: forMs / 1000 }, "blacklisted an edge");
      }
      case "drop":
        return log.warn({ peer: action.id, reason: action.reason }, "closed a peer's session");
      default:
        return;
    }
  };
}
