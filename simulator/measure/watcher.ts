import type { Host } from "../world/host.ts";
import type { Watcher } from "../world/world.ts";
import type { Invariants } from "./invariants.ts";
import type { Meter, Viewer } from "./meter.ts";

/** Shows a swarm to the meter and to the invariants. */
export function watcherFor(meter: Meter, invariants: Invariants, hasBucket: boolean): Omit<Watcher, "found"> {
  const viewers = new WeakMap<Host, Viewer>();
  return {
    started: (host) => {
      const viewer = host.contact.role === "edge" ? meter.add(host) : undefined;
      if (viewer) viewers.set(host, viewer);
      return {
        acted: invariants.watch(host),
        received: (from, block, isNew) => {
          if (viewer) meter.received(viewer, from, block, isNew);
          else if (hasBucket && isNew && host.contact.role === "store") meter.written();
        },
        ended: () => {
          if (viewer) meter.remove(viewer);
          invariants.forget(host);
        },
      };
    },
    encoded: (block) => meter.encoded(block),
    directed: (actions) => {
      invariants.directed(actions);
      for (const [host, action] of actions) {
        const viewer = action.type === "tell" && action.message.body?.$case === "welcome" && viewers.get(host);
        if (viewer) meter.welcomed(viewer);
      }
    },
  };
}
