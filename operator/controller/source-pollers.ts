import type { Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { Observation, Observed, SteeringProblem } from "../state/observed.ts";
import { activeSource, sourcePods } from "../state/sources.ts";
import { SOURCE_PROTOCOL } from "./registrar-client.ts";
import { ReportPoller, type Polling } from "./report-poller.ts";

type SourcePoller = ReportPoller<Settings | undefined, Report>;

/** Keeps a `ReportPoller` for each of a channel's source pods. */
export class SourcePollers {
  readonly #onAnswer: () => void;
  readonly #onProblem: (pod: string, problem: SteeringProblem) => void;
  /** The pollers by the name of their pod. */
  readonly #pollers = new Map<string, SourcePoller>();

  constructor(onAnswer: () => void, onProblem: (pod: string, problem: SteeringProblem) => void) {
    this.#onAnswer = onAnswer;
    this.#onProblem = onProblem;
  }

  /** What the sources last said. `isInDoubt` means that no active source has answered, but one may do so soon. */
  latest(observation: Observation): Pick<Observed, "report" | "steeringProblem" | "sources"> & { isInDoubt: boolean } {
    const sources = sourcePods(observation).flatMap(({ name, address }) => {
      if (address === undefined) return [];
      const poller = this.#pollerOf(name);
      const { report, steeringProblem: problem, isInDoubt } = poller.latestFrom(address);
      return { name, report, problem, isInDoubt, ...poller.timing };
    });
    const active = activeSource(sources);
    return {
      sources,
      report: active?.report,
      steeringProblem: (active ?? sources.find(({ problem }) => problem))?.problem,
      isInDoubt: !active && sources.some(({ isInDoubt }) => isInDoubt),
    };
  }

  /** Polls every source pod that has an address, and no other. */
  follow(observation: Observation, polling: Omit<Polling<Settings | undefined>, "address">): void {
    const pods = sourcePods(observation);
    for (const [name, poller] of this.#pollers) {
      if (pods.some((pod) => pod.name === name)) continue;
      poller.follow(undefined);
      this.#pollers.delete(name);
    }
    for (const { name, address } of pods)
      this.#pollerOf(name).follow(address === undefined ? undefined : { ...polling, address });
  }

  close(): void {
    for (const poller of this.#pollers.values()) poller.follow(undefined);
    this.#pollers.clear();
  }

  #pollerOf(name: string): SourcePoller {
    const poller =
      this.#pollers.get(name) ?? new ReportPoller(SOURCE_PROTOCOL, this.#onAnswer, (one) => this.#onProblem(name, one));
    this.#pollers.set(name, poller);
    return poller;
  }
}
