import { pause } from "../../common/process/alarm.ts";
import type { SteeringProblem, PolledSource } from "../state/observed.ts";
import { Steering, type Target, type Steered, type SteeringProtocol } from "./registrar-client.ts";

/**
 * The time and the calls that must both pass before a registrar is unreachable. One call may time out because the
 * operator was paused.
 */
const UNREACHABLE_AFTER = { ms: 5000, calls: 2 };

/** The time between calls to a source that fails or is starting. A new source learns of the others from these calls. */
const HURRIED_MS = 250;
/** The time between two answers that counts as a break, as when the operator itself was paused. */
const BREAK_MS = 2500;

export interface Polling<Sent> extends Target {
  readonly settings: Sent;
  readonly intervalMs: number;
}

/** Steers one registrar and keeps its latest report. It runs beside the passes, so silence holds up no worker. */
export class ReportPoller<Sent, Answer extends { generation: number }> {
  readonly #protocol: SteeringProtocol<Sent, Answer>;
  readonly #onAnswer: () => void;
  readonly #onProblem: (problem: SteeringProblem) => void;
  readonly #steering: Steering<Sent, Answer>;
  #polling: Polling<Sent> | undefined;
  /** The outcome of the last call. Invariant: it came from the address in `#polling`. */
  #latest: Partial<Steered<Answer>> = {};
  #wakeUp = new AbortController();
  #heardAtMs = 0;
  #answeringSinceMs = 0;
  #unanswered = 0;
  #isRunning = false;

  /** `onProblem` is called when a call fails in another way than the one before it. */
  constructor(
    protocol: SteeringProtocol<Sent, Answer>,
    onAnswer: () => void,
    onProblem: (problem: SteeringProblem) => void,
  ) {
    this.#protocol = protocol;
    this.#steering = new Steering(protocol);
    this.#onAnswer = onAnswer;
    this.#onProblem = onProblem;
  }

  /** The outcome of the last call to this address. `isInDoubt` means that there is no report, but one may come soon. */
  latestFrom(address: string | undefined): {
    report: Answer | undefined;
    steeringProblem: SteeringProblem | undefined;
    isInDoubt: boolean;
  } {
    const isNew = address !== this.#polling?.address;
    const { report, problem } = isNew ? {} : this.#latest;
    const isEarly =
      isNew || this.#unanswered < UNREACHABLE_AFTER.calls || performance.now() - this.#heardAtMs < UNREACHABLE_AFTER.ms;
    return { report, steeringProblem: problem, isInDoubt: address !== undefined && !report && isEarly };
  }

  get timing(): Pick<PolledSource, "silentMs" | "answeringMs"> {
    if (!this.#polling) return { silentMs: 0, answeringMs: 0 };
    const answeringMs = this.#latest.report ? this.#heardAtMs - this.#answeringSinceMs : 0;
    return { silentMs: performance.now() - this.#heardAtMs, answeringMs };
  }

  /** Sets what to poll and send. A change is sent at once, and `undefined` stops the polling. */
  follow(polling: Polling<Sent> | undefined): void {
    if (JSON.stringify(polling) === JSON.stringify(this.#polling)) return;
    if (polling?.address !== this.#polling?.address) {
      this.#latest = {};
      this.#heardAtMs = performance.now();
    }
    this.#polling = polling;
    this.#wakeUp.abort();
    if (!this.#isRunning) void this.#run();
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    for (let polling = this.#polling; polling; polling = this.#polling) {
      const { signal } = (this.#wakeUp = new AbortController());
      const { report, problem } = await this.#steering.steer(polling, polling.settings);
      if (polling.address !== this.#polling?.address) continue;
      if (problem && problem.cause !== this.#latest.problem?.cause) this.#onProblem(problem);
      const nowMs = performance.now();
      if (!this.#latest.report || nowMs - this.#heardAtMs >= BREAK_MS) this.#answeringSinceMs = nowMs;
      this.#latest = { report, problem };
      this.#unanswered = report ? 0 : this.#unanswered + 1;
      if (report) this.#heardAtMs = nowMs;
      this.#onAnswer();
      const hasDuty = this.#protocol.hasDuty(report);
      await pause(Math.min(polling.intervalMs, hasDuty ? Infinity : HURRIED_MS), signal);
    }
    this.#steering.close();
    this.#isRunning = false;
  }
}
