import { pause } from "../../common/process/alarm.ts";
import type { Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { SteeringProblem } from "../state/observed.ts";
import { Steering, type Target } from "./registrar-client.ts";

/** A registrar is unreachable only after both. One call alone also times out when it is the operator that was paused. */
const DOUBT = { ms: 5000, calls: 2 };

export interface Polling extends Target {
  /** Absent to read the report and change nothing. */
  readonly settings: Settings | undefined;
  readonly intervalMs: number;
}

/** Steers one registrar and keeps its latest report. It runs beside the passes, so a silent one holds up no worker. */
export class ReportPoller {
  /** Absent unless the last call was answered. */
  report: Report | undefined;
  /** What went wrong in the last call, if anything. */
  problem: SteeringProblem | undefined;
  readonly #onAnswer: () => void;
  readonly #onProblem: (problem: SteeringProblem) => void;
  readonly #steering = new Steering();
  #polling: Polling | undefined;
  #hurry = new AbortController();
  #heardAtMs = 0;
  #unanswered = 0;
  #isRunning = false;

  /** `onProblem` is called when a call fails in another way than the one before it. */
  constructor(onAnswer: () => void, onProblem: (problem: SteeringProblem) => void) {
    this.#onAnswer = onAnswer;
    this.#onProblem = onProblem;
  }

  /** There is no report, but one may be a moment away. */
  get isInDoubt(): boolean {
    const isEarly = this.#unanswered < DOUBT.calls || performance.now() - this.#heardAtMs < DOUBT.ms;
    return this.#polling !== undefined && !this.report && isEarly;
  }

  /** A change is sent at once. With none, polling stops. */
  follow(polling: Polling | undefined): void {
    if (JSON.stringify(polling) === JSON.stringify(this.#polling)) return;
    if (polling?.address !== this.#polling?.address) {
      this.report = this.problem = undefined;
      this.#heardAtMs = performance.now();
    }
    this.#polling = polling;
    this.#hurry.abort();
    if (!this.#isRunning) void this.#run();
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    for (let polling = this.#polling; polling; polling = this.#polling) {
      const { signal } = (this.#hurry = new AbortController());
      const { report, problem } = await this.#steering.steer(polling, polling.settings);
      if (polling.address !== this.#polling?.address) continue;
      if (problem && problem.cause !== this.problem?.cause) this.#onProblem(problem);
      this.report = report;
      this.problem = problem;
      this.#unanswered = report ? 0 : this.#unanswered + 1;
      if (report) this.#heardAtMs = performance.now();
      this.#onAnswer();
      await pause(polling.intervalMs, signal);
    }
    this.#steering.close();
    this.#isRunning = false;
  }
}
