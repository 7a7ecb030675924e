import { parseDurationMs, parseRateBps } from "../../common/base/units.ts";
import { seededRandom, type Random } from "../../common/base/random.ts";
import { settingsOf } from "../../operator/specs/settings.ts";
import { AUTO, firstUploadBps, uploadFields } from "../../common/model/upload.ts";
import { exponential } from "../world/network.ts";
import type { VirtualSwarm } from "../world/swarm.ts";
import { parseCores } from "./fields.ts";
import { groupNames, type Group, type Scenario } from "./schema.ts";
import { bringViewers } from "./viewers.ts";

const NATS = { Public: "public", Cone: "cone", Symmetric: "symmetric" } as const;

/** Schedules every edge's joining and leaving. It has its own random numbers, so two channels get the same audience. */
export function bringAudience(swarm: VirtualSwarm, scenario: Scenario, seeds: Random): void {
  const { lingerMs = 0 } = settingsOf(scenario.channel).onDemand ?? {};
  let joined = 0;
  const join = (group: Group & { name: string }, zone: string, random: Random): void => {
    const { clock, network } = swarm;
    const { upload = scenario.channel.edge.upload, uploadUpTo = upload, access = scenario.network.access } = group;
    const uploadBps = Math.round(
      firstUploadBps(upload) + random() * (firstUploadBps(uploadUpTo) - firstUploadBps(upload)),
    );
    const linkBps = group.link === undefined ? uploadBps : parseRateBps(group.link);
    const place = network.place(zone, parseDurationMs(access), random);
    const host = swarm.start(`edge-${++joined}`, "edge", {
      place,
      ...uploadFields(upload === AUTO ? AUTO : uploadBps),
      linkBps,
      cores: group.cpu === undefined ? undefined : parseCores(group.cpu),
      nat: group.portMapping ? "public" : group.nat && NATS[group.nat],
      isConfined: group.confined,
      wan: group.wan,
      ipv6: group.ipv6,
      toldZone: scenario.experiment.zoneBlind ? "" : zone,
      cohort: { name: group.name, areFreeRiders: group.freeRiders },
      isWatched: group.watch && false,
    });
    if (group.watch) bringViewers(clock, host, group.watch, lingerMs, seededRandom(random() * 2 ** 32));

    const goesAtMs = group.stay ? clock.nowMs + exponential(parseDurationMs(group.stay), random) : Infinity;
    if (goesAtMs >= parseDurationMs(group.churnUntil ?? scenario.duration)) return;
    clock.at(goesAtMs, () => {
      if (group.exit === "Crash") host.kill();
      else host.leave();
      if (group.away) clock.after(exponential(parseDurationMs(group.away), random), () => join(group, zone, random));
    });
  };

  const names = groupNames(scenario);
  for (const group of scenario.edges.map((one, index) => ({ ...one, name: names[index] ?? "" }))) {
    for (let index = 0; index < group.count; index++) {
      const random = seededRandom(seeds() * 2 ** 32);
      const atMs = parseDurationMs(group.joinAt) + random() * parseDurationMs(group.joinOver);
      swarm.clock.at(atMs, () => join(group, group.zones?.[index % group.zones.length] ?? "", random));
    }
  }
}

/** When a group has stopped coming and going. Latecomers after `churnUntil` are ordinary joins. */
export function calmFromMs({ joinAt, joinOver, stay, churnUntil }: Group): number {
  const joinedMs = parseDurationMs(joinAt) + parseDurationMs(joinOver);
  if (!stay) return joinedMs;
  return churnUntil ? Math.max(joinedMs, parseDurationMs(churnUntil)) : Infinity;
}
