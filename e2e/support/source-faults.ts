import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

/** Longer than a standby keeps of the log, so that the source must search its backlog for the same bytes. */
const HANG_MS = 7000;

/** Waits until the status names the active source and a standby that could take over for `reason`, and returns both. */
export function settledSources(channel, reason = "SameBytes") {
  return channel.until(`a standby with ${reason}`, () => {
    const { source } = channel.status;
    const [active, standby] = [source?.active, source?.standby?.pod].map((name) => channel.pods.get(name));
    // On one machine, outside edges cannot reach the standby.
    const lacksOnlyPeers = channel.spec.outside && source?.standby?.obstacle?.endsWith("can reach it");
    const isReady = lacksOnlyPeers ? source.standby.hasSameBytes : channel.condition("StandbyReady")?.reason === reason;
    return isReady && active && standby && { active, standby };
  });
}

export const registrarOf = (channel, { name }) => channel.registrars.get(`${name}-registrar`);

const untilActive = (channel, { name }) =>
  channel.until(`${name} to take over`, () => channel.status.source?.active === name);

function signalled(signal) {
  return async (channel, { active, standby }) => {
    process.kill(active.pid, signal);
    await untilActive(channel, standby);
    await channel.successorOf(active);
  };
}

/** What can happen to one of a local channel's two sources. Each resolves when the fault is over. */
export const SOURCE_FAULTS = {
  "the active source is killed": signalled("SIGKILL"),
  "the active source is told to stop": signalled("SIGTERM"),
  "the active source hangs, and comes back": async (channel, { active, standby }) => {
    const pids = [active.pid, registrarOf(channel, active).pid];
    for (const pid of pids) process.kill(pid, "SIGSTOP");
    try {
      await Promise.all([untilActive(channel, standby), sleep(HANG_MS)]);
    } finally {
      for (const pid of pids) process.kill(pid, "SIGCONT");
    }
  },
  "the registrar is killed": async (channel, { active }) => {
    const { pid } = registrarOf(channel, active);
    process.kill(pid, "SIGKILL");
    await channel.until("a new registrar", () => (registrarOf(channel, active)?.pid ?? pid) !== pid);
  },
  "the standby is killed": async (channel, { standby }) => {
    process.kill(standby.pid, "SIGKILL");
    await channel.successorOf(standby);
  },
};

/** Waits for two settled sources, and strikes them. */
export async function strike(channel, fault) {
  await fault(channel, await settledSources(channel));
}

/** Whether a process has the other end of a TCP connection on loopback. */
export function isConnectedTo({ pid }, { remotePort }) {
  const port = remotePort.toString(16).toUpperCase().padStart(4, "0");
  const rows = readFileSync("/proc/net/tcp", "utf8")
    .split("\n")
    .map((row) => row.trim().split(/ +/));
  const sockets = rows.filter((row) => row[1]?.endsWith(`:${port}`)).map((row) => `socket:[${row[9]}]`);
  const targetOf = (descriptor) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${descriptor}`);
    } catch {
      return "";
    }
  };
  return readdirSync(`/proc/${pid}/fd`).some((descriptor) => sockets.includes(targetOf(descriptor)));
}
