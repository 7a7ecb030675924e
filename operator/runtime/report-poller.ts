import { setTimeout as sleep } from "node:timers/promises";
import type { Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import { Steering, type Target } from "../../sidecar/transport/steering.ts";

/** A registrar that has been silent for less than this is not yet called unreachable. */
const DOUBT_MS = 5000;

export interface Line extends Target {
  /** Absent to read the report and change nothing. */
  readonly settings: Settings | undefined;
  readonly intervalMs: number;
}

/** Steers one registrar and keeps its latest report. It runs beside the passes, so a silent one holds up no worker. */
export class ReportPoller {
  /** Absent unless the last call was answered. */
  report: Report | undefined;
  readonly #onAnswer: () => void;
  readonly #steering = new Steering();
  #line: Line | undefined;
  #hurry = new AbortController();
  #heardAtMs = 0;
  #isRunning = false;

  constructor(onAnswer: () => void) {
    this.#onAnswer = onAnswer;
  }

  /** There is no report, but one may be a moment away. */
  get isInDoubt(): boolean {
    return this.#line !== undefined && !this.report && performance.now() - this.#heardAtMs < DOUBT_MS;
  }

  /** A change is sent at once. Without a line, polling stops. */
  follow(line: Line | undefined): void {
    if (JSON.stringify(line) === JSON.stringify(this.#line)) return;
    if (line?.address !== this.#line?.address) {
      this.report = undefined;
      this.#heardAtMs = performance.now();
    }
    this.#line = line;
    this.#hurry.abort();
    if (!this.#isRunning) void this.#run();
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    for (let line = this.#line; line; line = this.#line) {
      const { signal } = (this.#hurry = new AbortController());
      const report = await this.#steering.steer(line, line.settings);
      if (line.address !== this.#line?.address) continue;
      this.report = report;
      if (report) this.#heardAtMs = performance.now();
      this.#onAnswer();
      await sleep(line.intervalMs, undefined, { signal }).catch(() => undefined);
    }
    this.#steering.close();
    this.#isRunning = false;
  }
}
