// A clock that stands still while this process is kept from running: by a CPU limit, a paused virtual machine or its own
// work. An input's silence is timed on it, because what was sent during a stall is waiting in a socket.
import { setInterval } from "node:timers";
import { Alarm, now } from "../../../../common/process/alarm.ts";

/** The clock is read at least this often. */
const TICK_MS = 50;
/** Any more time than this between two readings is a stall. */
const LONGEST_STEP_MS = 2 * TICK_MS;

let readAtMs: number | undefined;
let totalStalledMs = 0;

/** The running time: `now`, less the time of all stalls. */
export function runningMs(): number {
  const nowMs = now();
  if (readAtMs === undefined) setInterval(runningMs, TICK_MS).unref();
  totalStalledMs += Math.max(0, nowMs - (readAtMs ?? nowMs) - LONGEST_STEP_MS);
  readAtMs = nowMs;
  return nowMs - totalStalledMs;
}

/** The time of all stalls so far, including one that has only just ended. */
export function stalledMs(): number {
  runningMs();
  return totalStalledMs;
}

/** A timeout in running time. It fires only after all I/O that was ready has been read. */
export class RunningTimeout {
  readonly #waitMs: number;
  readonly #alarm: Alarm;
  #dueAtMs = 0;

  constructor(waitMs: number, expired: () => void) {
    this.#waitMs = waitMs;
    this.#alarm = new Alarm(() => {
      const leftMs = this.#dueAtMs - runningMs();
      if (leftMs > 0) this.#alarm.by(now() + leftMs);
      else expired();
    });
    this.refresh();
  }

  /** Begins the wait again, even if it has ended. */
  refresh(): void {
    this.#dueAtMs = runningMs() + this.#waitMs;
    this.#alarm.by(now() + this.#waitMs);
  }

  cancel(): void {
    this.#alarm.stop();
  }
}
