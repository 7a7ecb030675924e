import { parseDurationMs, parseRateBps } from "../../common/base/units.ts";
import type { Random } from "../../common/base/random.ts";
import { CHEATS } from "../world/cheat.ts";
import type { Host } from "../world/host.ts";
import { Impairment } from "../world/impairment.ts";
import type { VirtualSwarm } from "../world/swarm.ts";
import { parseCores } from "./fields.ts";
import type { Fault } from "./schema.ts";

type Undo = () => void;

/** Schedules a fault, and calls `struck` then with the number of processes that it finds. */
export function scheduleFault(
  swarm: VirtualSwarm,
  fault: Fault,
  random: Random,
  struck: (hosts: number) => void,
): void {
  swarm.clock.at(parseDurationMs(fault.at), () => {
    const victims = victimsOf(swarm, fault, random);
    struck(victims.length);
    if (fault.over) {
      const overMs = parseDurationMs(fault.over);
      return victims.forEach((host) => swarm.clock.after(random() * overMs, () => strike(host, fault, random)));
    }
    const undos =
      fault.kind === "Partition"
        ? [partition(swarm, fault.zone ?? "")]
        : victims.map((host) => strike(host, fault, random));
    if (fault.for) swarm.clock.after(parseDurationMs(fault.for), () => undos.forEach((undo) => undo?.()));
  });
}

/** When a fault lets the swarm recover. An edge that stays frozen, throttled or cheating does not prevent that. */
export function endOfMs({ at, kind, role, over = "0s", for: lasts }: Fault): number {
  if (lasts) return parseDurationMs(at) + parseDurationMs(lasts);
  const isOver =
    kind === "Crash" ||
    kind === "Leave" ||
    (role === "edge" && (kind === "Freeze" || kind === "Throttle" || CHEATS.some((one) => one === kind)));
  return isOver ? parseDurationMs(at) + parseDurationMs(over) : Infinity;
}

function victimsOf(swarm: VirtualSwarm, { role, zone, group, count }: Fault, random: Random): Host[] {
  return swarm
    .living(role)
    .filter(({ place }) => zone === undefined || place.zone === zone)
    .filter(({ cohort }) => group === undefined || cohort?.name === group)
    .map((host) => ({ host, draw: random() }))
    .sort((a, b) => a.draw - b.draw)
    .slice(0, count)
    .map(({ host }) => host);
}

function partition({ network: { cutOff } }: VirtualSwarm, zone: string): Undo {
  cutOff.push(zone);
  return () => cutOff.splice(cutOff.indexOf(zone), 1);
}

export function strike(host: Host, fault: Omit<Fault, "at" | "role">, random: Random): Undo | undefined {
  const { kind, link = 0, loss, delay = "0s", delayUpTo = delay } = fault;
  const cheat = CHEATS.find((one) => one === kind);
  if (cheat) {
    host.turn(cheat);
    return () => host.turn(undefined);
  }
  if (kind === "Freeze") {
    host.freeze();
    return () => host.thaw();
  }
  if (kind === "Mute") {
    host.isMuteTo = () => random() * 100 < (loss ?? 100);
    return () => (host.isMuteTo = () => false);
  }
  if (kind === "Impair") {
    const delayMs = [parseDurationMs(delay), parseDurationMs(delayUpTo)] as const;
    host.link.impairment = new Impairment((loss ?? 0) / 100, delayMs, random);
    return () => (host.link.impairment = undefined);
  }
  if (kind === "Throttle") {
    const { rateBps } = host.link;
    host.link.rateBps = parseRateBps(link);
    return () => (host.link.rateBps = rateBps);
  }
  if (kind === "Overload") {
    const { cores } = host.cpu;
    host.cpu.cores = parseCores(fault.cpu ?? "");
    return () => (host.cpu.cores = cores);
  }
  if (kind === "Crash") host.kill();
  else host.leave();
  return undefined;
}
