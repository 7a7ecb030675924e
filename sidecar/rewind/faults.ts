import type { Logger } from "pino";
import type { RewindProblem } from "../../common/model/rewind.ts";
import { now } from "../../common/process/alarm.ts";

/** A fault stays in the status for this long after it last happened, and is logged at most once in that time. */
const REMEMBERED_MS = 60_000;

const MESSAGES = {
  unavailable: "no peer could supply a segment that a viewer rewound to",
  full: "the disk for rewinding is full; earlier segments will be fetched when viewers ask",
  unwritable: "cannot write to the folder for rewinding; earlier segments will be fetched when viewers ask",
  damaged: "a file for rewinding was damaged, and is not used",
  forged: "dropped a fetched segment that does not match its digest",
};

export type Fault = keyof typeof MESSAGES;

/** Takes note of a fault, with the fields for its log line. */
export type OnFault = (fault: Fault, details: object) => void;

/** Counts and logs what goes wrong with a pod's rewind, and remembers it for the status. */
export class Faults {
  readonly #log: Logger;
  readonly #count: (fault: Fault) => void;
  readonly #times = new Map<string, { happenedAtMs: number; loggedAtMs: number }>();

  constructor(log: Logger, count: (fault: Fault) => void) {
    this.#log = log;
    this.#count = count;
  }

  readonly note: OnFault = (fault, details) => {
    const times = this.#times.get(fault) ?? { happenedAtMs: 0, loggedAtMs: -Infinity };
    this.#times.set(fault, times);
    this.#count(fault);
    times.happenedAtMs = now();
    if (times.happenedAtMs - times.loggedAtMs < REMEMBERED_MS) return;
    times.loggedAtMs = times.happenedAtMs;
    this.#log.warn(details, MESSAGES[fault]);
  };

  isRecent(problem: RewindProblem): boolean {
    return now() - (this.#times.get(problem)?.happenedAtMs ?? -Infinity) < REMEMBERED_MS;
  }
}

/** The fault for a write that has failed. */
export function writeFault(error: unknown): Fault {
  return ["ENOSPC", "EDQUOT"].includes(codeOf(error)) ? "full" : "unwritable";
}

export function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException | undefined)?.code ?? "";
}
