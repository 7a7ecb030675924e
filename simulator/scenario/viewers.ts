import type { Random } from "../../common/base/random.ts";
import { parseDurationMs } from "../../common/base/units.ts";
import type { VirtualClock } from "../world/clock.ts";
import type { Host } from "../world/host.ts";
import { exponential } from "../world/network.ts";
import type { Group } from "./schema.ts";

type Watch = NonNullable<Group["watch"]>;

/** Schedules one edge's viewers. As in a real edge, the stream is given up only a linger after the last has gone. */
export function bringViewers(clock: VirtualClock, host: Host, watch: Watch, lingerMs: number, random: Random): void {
  const msOf = (text: string | undefined): number => (text === undefined ? Infinity : parseDurationMs(text));
  const [onMs, offMs, untilMs] = [msOf(watch.on), msOf(watch.off), msOf(watch.until)];
  const draw = (meanMs: number): number => (meanMs === Infinity ? Infinity : exponential(meanMs, random));
  let viewers = 0;

  const comeAt = (atMs: number): void => {
    if (atMs >= untilMs) return;
    clock.at(atMs, () => {
      if (!host.isAlive) return;
      if (viewers++ === 0) host.setWatched(true);
      const goesAtMs = Math.min(untilMs, atMs + draw(onMs));
      if (goesAtMs === Infinity) return;
      clock.at(goesAtMs + lingerMs, () => --viewers === 0 && host.setWatched(false));
      comeAt(goesAtMs + draw(offMs));
    });
  };

  // Viewers who come and go begin in their steady state, so that the run does not start with a crowd.
  const startsOff = offMs < Infinity && random() >= onMs / (onMs + offMs);
  comeAt(Math.max(clock.nowMs, parseDurationMs(watch.from)) + (startsOff ? draw(offMs) : 0));
}
