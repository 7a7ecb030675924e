import { setTimeout as sleep } from "node:timers/promises";

const PARTITION_MS = 12_000;
const PAUSE_MS = 8000;
/** From the end of a fault until its victim is owed the stream again: to join, and to find a keyframe. */
const RETURN_MS = { edge: 8000, source: 5000 };

/** Each strikes, and resolves when the fault is over. `day` has the channel, the internet, the sites and the outages. */
export const FAULTS = {
  async edge(day) {
    const site = day.nextVictim();
    await excusing(site.excused, day.latencyMs, RETURN_MS.edge, async () => {
      site.pod.child.kill("SIGKILL");
      await site.pod.closed;
      await site.start();
    });
  },
  async partition(day) {
    const site = day.nextVictim();
    const span = await excusing(site.excused, day.latencyMs, RETURN_MS.edge, async () => {
      const mend = await day.internet.cut(site);
      await sleep(PARTITION_MS);
      await mend();
    });
    day.partitions.push(span);
  },
  store: (day) => kill(day, "store"),
  angel: (day) => kill(day, "angel"),
  helper: (day) => kill(day, "helper"),
  source: (day) => excusing(day.outages, day.latencyMs, RETURN_MS.source, () => kill(day, "source")),
  /** Here the pods are the operator's children and would end with it, so it hangs instead. */
  async operator({ channel }) {
    channel.process.kill("SIGSTOP");
    await sleep(PAUSE_MS);
    channel.process.kill("SIGCONT");
  },
};

async function kill({ channel }, role) {
  const [victim] = await channel.until(`a ${role}`, () => channel.role(role).length > 0 && channel.role(role));
  process.kill(victim.pid, "SIGKILL");
  await channel.until(`a new ${role}`, () => channel.role(role).length > 0 && !channel.role(role).includes(victim));
}

/** What was still on its way when the fault began is excused too. */
async function excusing(spans, beforeMs, afterMs, fault) {
  const span = { fromMs: Date.now() - beforeMs, untilMs: Infinity };
  spans.push(span);
  await fault();
  span.untilMs = Date.now() + afterMs;
  return span;
}
