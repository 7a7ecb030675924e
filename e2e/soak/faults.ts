import { setTimeout as sleep } from "node:timers/promises";
import { registrarOf, SOURCE_FAULTS, strike } from "../support/source-faults.ts";

const PARTITION_MS = 12_000;
const PAUSE_MS = 8000;
/** From the end of a fault until its victim is owed the stream again: to join, and to find a keyframe. */
const RETURN_MS = 8000;
/** Here a hung source keeps the only port that the edges can reach, so it has to end within their latency. */
const HANG_MS = 1500;

const ofSources = (fault) => (day) => strike(day.channel, fault);

/** The faults that replace a source or the store. */
export const REPLACING = /source|standby|store/;

/** The faults that replace the active registrar. */
export const NEW_REGISTRAR = /source|registrar/;

/** Each strikes, and resolves when the fault is over. `day` has the channel, the internet, the origin and the sites. */
export const FAULTS = {
  async edge(day) {
    const site = day.nextVictim();
    await excusing(site.excused, day.latencyMs, RETURN_MS, async () => {
      site.pod.child.kill("SIGKILL");
      await site.pod.closed;
      await site.start();
    });
  },
  async partition(day) {
    const site = day.nextVictim();
    const span = await excusing(site.excused, day.latencyMs, RETURN_MS, async () => {
      const mend = await day.internet.cut(site);
      await sleep(PARTITION_MS);
      await mend();
    });
    day.partitions.push(span);
  },
  store: (day) => kill(day, "store"),
  angel: (day) => kill(day, "angel"),
  helper: (day) => kill(day, "helper"),
  "killed source": ofSources(SOURCE_FAULTS["the active source is killed"]),
  "stopped source": ofSources(SOURCE_FAULTS["the active source is told to stop"]),
  "hung source": ofSources(async (channel, sources) => {
    const registrar = registrarOf(channel, sources.active);
    for (const { pid } of [sources.active, registrar]) process.kill(pid, "SIGSTOP");
    await sleep(HANG_MS);
    process.kill(registrar.pid, "SIGKILL");
    await SOURCE_FAULTS["the active source is killed"](channel, sources);
  }),
  standby: ofSources(SOURCE_FAULTS["the standby is killed"]),
  registrar: ofSources(SOURCE_FAULTS["the registrar is killed"]),
  "edited source": ({ channel, origin }) =>
    strike(channel, (_channel, sources) => {
      channel.edit({ source: { url: `${origin.url}?${Date.now()}` } });
      const old = Object.values(sources).map(({ pid }) => pid);
      return channel.until("two new sources", () => !channel.role("source").some(({ pid }) => old.includes(pid)));
    }),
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
