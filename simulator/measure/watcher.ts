import type { Host } from "../world/host.ts";
import type { Watcher } from "../world/world.ts";
import type { ControlMeter } from "./control.ts";
import type { Invariants } from "./invariants.ts";
import type { Meter, Viewer } from "./meter.ts";

interface Instruments {
  readonly meter: Meter;
  readonly control: ControlMeter;
  readonly invariants: Invariants;
}

/** Shows a swarm to the meters and to the invariants. */
export function watcherFor({ meter, control, invariants }: Instruments, hasBucket: boolean): Omit<Watcher, "found"> {
  const viewers = new WeakMap<Host, Viewer>();
  return {
    started: (host) => {
      const viewer = host.contact.role === "edge" ? meter.add(host) : undefined;
      if (viewer) viewers.set(host, viewer);
      const check = invariants.watch(host);
      const count = control.watch(viewer !== undefined);
      return {
        acted: (action) => {
          check(action);
          count(action);
          if (viewer) meter.acted(viewer, action);
        },
        dialled: () => control.dialled(),
        received: (_from, block, isNew, sender) => {
          if (viewer) meter.received(viewer, sender, block, isNew);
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
        if (action.type !== "tell") continue;
        control.told(action.message);
        const { body } = action.message;
        const viewer = viewers.get(host);
        if (viewer && body?.$case === "welcome") meter.welcomed(viewer, body.value.epoch);
      }
    },
  };
}
