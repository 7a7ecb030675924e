import type { Host } from "../world/host.ts";
import type { Watcher } from "../world/watcher.ts";
import type { ControlMeter } from "./control.ts";
import type { Invariants } from "./invariants.ts";
import type { Meter, MeteredEdge } from "./meter.ts";

interface Instruments {
  readonly meter: Meter;
  readonly control: ControlMeter;
  readonly invariants: Invariants;
}

/** Shows a swarm to the meters and to the invariants. */
export function watcherFor({ meter, control, invariants }: Instruments, hasBucket: boolean): Omit<Watcher, "found"> {
  const edges = new WeakMap<Host, MeteredEdge>();
  /** The real zone of every host that has run, by key. A block can arrive after its sender has ended. */
  const zones = new Map<string, string>();
  return {
    started: (host) => {
      zones.set(host.contact.key, host.place.zone);
      const edge = host.contact.role === "edge" ? meter.add(host) : undefined;
      if (edge) edges.set(host, edge);
      const check = invariants.watch(host);
      const count = control.watch(edge !== undefined);
      return {
        acted: (action) => {
          check(action);
          count(action);
          if (edge) meter.acted(edge, action);
        },
        dialled: () => control.dialled(),
        received: (from, block, isNew) => {
          if (edge) meter.received(edge, from.role, zones.get(from.key) ?? "", block, isNew);
          else if (hasBucket && isNew && host.contact.role === "store") meter.written();
        },
        ended: () => {
          if (edge) meter.remove(edge);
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
        const edge = edges.get(host);
        if (edge && body?.$case === "welcome") meter.welcomed(edge, body.value.epoch);
      }
    },
  };
}
