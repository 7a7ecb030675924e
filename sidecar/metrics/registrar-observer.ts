import type { Logger } from "pino";
import type { RegistrarAction } from "../core/registrar/state/actions.ts";
import type { Metrics } from "./metrics.ts";

/** The registrar's actions that a metric counts. */
export type CountedAction = Extract<RegistrarAction, { type: (typeof COUNTED)[number] }>;

const COUNTED = ["badLink", "demoted", "warned", "blacklisted"] as const;

export function isCounted(action: RegistrarAction): action is CountedAction {
  return COUNTED.some((type) => type === action.type);
}

/** Returns the observer that counts what the registrar decides. The publisher's process has it, with all the pod's metrics. */
export function countRegistrar(metrics: Metrics): (action: CountedAction) => void {
  const badLinks = metrics.counter("badLinks");
  const demotions = metrics.counter("demotions");
  const offences = { warned: metrics.counter("warnings"), blacklisted: metrics.counter("blacklistings") };
  return (action) => {
    if (action.type === "badLink") badLinks.labels(action.fault).inc();
    else if (action.type === "demoted") demotions.labels(action.judge).inc();
    else offences[action.type].labels(action.offence).inc();
  };
}

/** Returns the observer that logs what the registrar decides. */
export function logRegistrar(log: Logger): (action: RegistrarAction) => void {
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
        return log.warn({ parent, child, stripe }, `gave up a ${fault} link`);
      }
      case "demoted": {
        const { id: peer, forMs, judge, witnesses } = action;
        return log.warn({ peer, seconds: forMs / 1000, judge, witnesses }, "expelled an edge from forwarding");
      }
      case "shed":
        return log.warn({ peer: action.id }, "moved the children of an edge that is short of CPU");
      case "excused":
        return log.info({ peer: action.id }, "took back an expulsion, because the edge was short of CPU");
      case "warned": {
        const { id: peer, offence, witnesses } = action;
        return log.warn({ peer, offence, witnesses }, "warned an edge");
      }
      case "blacklisted": {
        const { id: peer, offence, witnesses, forMs } = action;
        return log.error({ peer, offence, witnesses, seconds: forMs / 1000 }, "blacklisted an edge");
      }
      case "drop":
        return log.warn({ peer: action.id, reason: action.reason }, "closed a peer's session");
      default:
        return;
    }
  };
}
