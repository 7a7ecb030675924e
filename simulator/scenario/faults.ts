import { parseDurationMs, parseRateBps } from "../../operator/channel/units.ts";
import type { Random } from "../../sidecar/overlay/random.ts";
import type { Host } from "../world/host.ts";
import type { VirtualSwarm } from "../world/swarm.ts";
import type { Fault } from "./schema.ts";

type Undo = () => void;

/** Calls `struck` with the number of processes that each fault finds. */
export function scheduleFault(
  swarm: VirtualSwarm,
  fault: Fault,
  random: Random,
  struck: (hosts: number) => void,
): void {
  swarm.clock.at(parseDurationMs(fault.at), () => {
    const victims = victimsOf(swarm, fault, random);
    struck(victims.length);
    const undos =
      fault.kind === "Partition" ? [partition(swarm, fault.zone ?? "")] : victims.map((host) => strike(host, fault));
    if (fault.for) swarm.clock.after(parseDurationMs(fault.for), () => undos.forEach((undo) => undo?.()));
  });
}

/** When the swarm is free to recover. It can do without an edge that stays frozen or slow, but not without the rest. */
export function endOfMs({ at, kind, role, for: lasts }: Fault): number {
  if (lasts) return parseDurationMs(at) + parseDurationMs(lasts);
  const isOver =
    kind === "Crash" || kind === "Leave" || (role === "edge" && (kind === "Freeze" || kind === "Throttle"));
  return isOver ? parseDurationMs(at) : Infinity;
}

function victimsOf(swarm: VirtualSwarm, { role, zone, count }: Fault, random: Random): Host[] {
  return swarm
    .living(role)
    .filter(({ place }) => zone === undefined || place.zone === zone)
    .map((host) => ({ host, lot: random() }))
    .sort((a, b) => a.lot - b.lot)
    .slice(0, count)
    .map(({ host }) => host);
}

function partition({ network: { cutOff } }: VirtualSwarm, zone: string): Undo {
  cutOff.push(zone);
  return () => cutOff.splice(cutOff.indexOf(zone), 1);
}

function strike(host: Host, { kind, link = 0 }: Fault): Undo | undefined {
  if (kind === "Freeze") {
    host.freeze();
    return () => host.thaw();
  }
  if (kind === "Mute") {
    host.isMuteTo = () => true;
    return () => (host.isMuteTo = () => false);
  }
  if (kind === "Throttle") {
    const { rateBps } = host.link;
    host.link.rateBps = parseRateBps(link);
    return () => (host.link.rateBps = rateBps);
  }
  // Nobody can take over from the source, so it stops at once either way.
  if (kind === "Crash" || host.contact.role === "source") host.kill();
  else host.leave();
  return undefined;
}
