import { readdirSync } from "node:fs";
import { get } from "node:http";
import { scrape } from "../support/metrics.ts";
import { until } from "../support/until.ts";
import { Reader } from "./reader.ts";

const FAKETIME = { LD_PRELOAD: "/usr/$LIB/faketime/libfaketime.so.1", FAKETIME_DONT_FAKE_MONOTONIC: "1" };

/** An edge on a machine with a wrong clock, and a viewer who reconnects. */
export class Site {
  /** Spans of time for which its viewer is owed nothing, because the edge itself was struck. */
  excused = [];
  #options;
  #isWatching = true;

  constructor(machine, options) {
    Object.assign(this, machine);
    this.#options = options;
    this.reader = new Reader(options.input, options.allowedMs);
  }

  async start() {
    const { lab, token, skewSeconds } = this.#options;
    const environment = { ...FAKETIME, FAKETIME: `${skewSeconds < 0 ? "" : "+"}${skewSeconds}` };
    const startedAtMs = Date.now();
    this.pod = lab.start(["edge", "--join", token, "--name", this.name], this.name, environment);
    await lab.untilReady([this.http]);
    const firstLine = await until("the edge's log", () => /^.*\n/.exec(this.pod.log));
    if (Math.abs(JSON.parse(firstLine[0]).time - startedAtMs - 1000 * skewSeconds) > 30_000)
      throw new Error("The edge's clock is not skewed. Install faketime.");
  }

  watch() {
    const again = () => this.#isWatching && setTimeout(() => this.watch(), 200).unref();
    this.request = get(`${this.http}/live.ts`, { agent: false }, (response) => {
      if (response.statusCode === 200) response.on("data", this.reader.connection());
      response.on("error", () => undefined).resume();
    });
    this.request.on("error", () => undefined).on("close", again);
  }

  stopWatching() {
    this.#isWatching = false;
    this.request?.destroy();
  }
}

/** What a process holds now. */
export async function resourcesOf({ pid, http }) {
  const metrics = await scrape(http);
  const timers = metrics.series.find(
    ({ name, labels }) => name === "nodejs_active_resources" && labels.type === "Timeout",
  );
  return {
    residentMB: metrics.sum("process_resident_memory_bytes") / 1e6,
    descriptors: readdirSync(`/proc/${pid}/fd`).length,
    timers: timers?.value ?? 0,
  };
}
